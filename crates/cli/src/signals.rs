//! Removes temporary files when Ctrl-C or SIGTERM ends the command.

use std::{io, thread};

use rangeann_core::temporary;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

pub(crate) fn clean_up_at_end() -> io::Result<()> {
    temporary::keep_list();
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    // The process then dies of the signal, as a shell expects.
    let listen = move || {
        signals
            .forever()
            .for_each(|signal| drop(temporary::remove_all_and(|| emulate_default_handler(signal))))
    };
    thread::Builder::new().stack_size(1 << 16).spawn(listen).map(drop)
}
