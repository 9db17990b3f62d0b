//! Runs the engine without the GIL, stops it on Ctrl-C, and turns its errors into Python's.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rangeann_index::{Error, Progress};
use rayon::{ThreadPool, ThreadPoolBuilder};

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// A process id and a number of threads.
type Owner = (u32, usize);

struct Interrupt(AtomicBool);

impl Progress for Interrupt {
    fn cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

pub(crate) fn to_python(error: Error) -> PyErr {
    match error {
        // Given a number, OSError picks its own subclass, such as FileNotFoundError.
        Error::Io { path, cause } => {
            PyOSError::new_err((cause.raw_os_error(), cause.to_string(), path.into_os_string()))
        }
        Error::TooManyMatches { .. } => PyMemoryError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// A pool of `threads` threads, or of one for each core if that is 0.
fn pool(threads: usize) -> PyResult<Arc<ThreadPool>> {
    // A forked child has none of its parent's threads, so a pool belongs to one process.
    static POOLS: Mutex<Vec<(Owner, Arc<ThreadPool>)>> = Mutex::new(Vec::new());
    let (key, mut pools) =
        ((std::process::id(), threads), POOLS.lock().unwrap_or_else(PoisonError::into_inner));
    if let Some((_, pool)) = pools.iter().find(|(held, _)| *held == key) {
        return Ok(Arc::clone(pool));
    }
    let pool = ThreadPoolBuilder::new().num_threads(threads).build();
    let pool = Arc::new(pool.map_err(|error| PyRuntimeError::new_err(error.to_string()))?);
    pools.push((key, Arc::clone(&pool)));
    Ok(pool)
}

/// Python handles signals on its main thread alone, so the caller stays out of the work and watches.
pub(crate) fn run<T: Send>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&dyn Progress) -> Result<T, Error> + Send,
) -> PyResult<T> {
    let (pool, interrupt) = (pool(threads)?, &Interrupt(false.into()));
    py.detach(|| {
        pool.in_place_scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            scope.spawn(move |_| drop(sender.send(work(interrupt))));
            loop {
                match receiver.recv_timeout(SIGNAL_INTERVAL) {
                    Ok(outcome) => return outcome.map_err(to_python),
                    Err(RecvTimeoutError::Disconnected) => {
                        return Err(PyRuntimeError::new_err("the work ended early"));
                    }
                    Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())
                        .inspect_err(|_| interrupt.0.store(true, Ordering::Relaxed))?,
                }
            }
        })
    })
}
