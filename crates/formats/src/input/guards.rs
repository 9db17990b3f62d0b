//! Keeps a damaged file from costing memory or a panic.

use rangeann_core::{MAX_DIM, MAX_ROWS, Result, machine};

use super::source::Source;
use crate::table::too_large;

/// Refuses a shape past the limits, before anything is allocated for it.
pub(crate) fn check_shape(source: &Source, rows: u64, dim: u64) -> Result<(usize, usize)> {
    if !(1..=MAX_DIM as u64).contains(&dim) || rows > MAX_ROWS as u64 {
        let limits = format!("the limits are {MAX_ROWS} rows and 1 to {MAX_DIM} dimensions");
        return Err(source.error(format!(
            "it claims {rows} rows of {dim} dimensions, and {limits}; is it in this format?"
        )));
    }
    Ok((rows as usize, dim as usize))
}

pub(crate) fn check_memory(source: &Source, bytes: u64) -> Result<()> {
    if machine::fits_in_memory(bytes) { Ok(()) } else { Err(source.error(too_large(bytes))) }
}

/// Runs another crate's parser, which may answer a damaged file with a panic.
pub(crate) fn contain_panics<T>(source: &Source, parse: impl FnOnce() -> Result<T>) -> Result<T> {
    thread_local!(static PARSING: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    static QUIET_HOOK: std::sync::Once = std::sync::Once::new();
    QUIET_HOOK.call_once(|| {
        let usual = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !PARSING.get() {
                usual(panic)
            }
        }));
    });
    let was_parsing = PARSING.replace(true);
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(parse));
    PARSING.set(was_parsing);
    outcome.unwrap_or_else(|_| Err(source.error("the file is damaged; write it again")))
}
