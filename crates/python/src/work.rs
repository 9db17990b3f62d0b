//! Runs the engine without the GIL, stops it on Ctrl-C, and passes its notes and errors to Python.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pyo3::exceptions::{PyFileExistsError, PyMemoryError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rangeann_index::{Error, Progress, RadiusHint, with_progress};
use rayon::{ThreadPool, ThreadPoolBuilder};

const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// So many multiply-adds take about as long as handing them to other threads and waiting for those.
const MOST_BRIEF: usize = 1 << 22;

/// A pair costs at least so many, and reading a vector as much as comparing it with so many others.
const LEAST_PAIR: usize = 32;
const LEAST_ROWS: usize = 16;

/// A process id and a number of threads.
type Owner = (u32, usize);

/// What the work tells the caller's thread.
enum Message<T> {
    Note(String),
    Done(Result<T, Error>),
}

struct Watched<'a, T> {
    interrupt: &'a AtomicBool,
    sender: Sender<Message<T>>,
}

impl<T: Send> Progress for Watched<'_, T> {
    fn note(&self, message: &str) {
        let _ = self.sender.send(Message::Note(message.trim_start_matches("note: ").to_owned()));
    }

    fn cancelled(&self) -> bool {
        self.interrupt.load(Ordering::Relaxed)
    }
}

pub(crate) fn to_python(error: Error) -> PyErr {
    match error {
        // Given a number, OSError picks its own subclass, such as FileNotFoundError.
        Error::Io { path, cause } => {
            PyOSError::new_err((cause.raw_os_error(), cause.to_string(), path.into_os_string()))
        }
        Error::TooManyMatches { .. } => PyMemoryError::new_err(error.to_string()),
        Error::Rounding(problem) => {
            PyValueError::new_err(format!("{problem}. To search them as they are, pass them as float32"))
        }
        Error::Overwrite { .. } => {
            PyFileExistsError::new_err(format!("{error}; choose another name, or pass force=True"))
        }
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// Tells the user of a radius that matched most of the vectors, as one does that was meant as a similarity. A search
/// that matches nothing is too common in a program to be worth a word.
pub(crate) fn note_hint(hint: Option<RadiusHint>, progress: &dyn Progress) -> bool {
    hint.filter(|hint| hint.is_too_wide)
        .inspect(|hint| progress.note(&hint.message("min_similarity=")))
        .is_some()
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

/// A log is shown by default, and unlike a warning it cannot be set to raise an error.
fn log(py: Python<'_>, note: &str) -> PyResult<()> {
    let logger = py.import("logging")?.call_method1("getLogger", ("rangeann",))?;
    logger.call_method1("warning", ("%s", note)).map(drop)
}

/// Makes this thread a pool of its own, so that parallel work runs on it and wakes no other.
fn is_own_pool() -> bool {
    // Such a pool is never freed, so a program that keeps starting threads gets only so many.
    static LEFT: AtomicUsize = AtomicUsize::new(64);
    rayon::current_thread_index().is_some()
        || LEFT.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok()
            && ThreadPoolBuilder::new()
                .num_threads(1)
                .use_current_thread()
                .build()
                .map(std::mem::forget)
                .is_ok()
}

/// As [`run`], for work that compares so many `rows` of `dim` values with so many `queries`.
pub(crate) fn run_for<T: Send>(
    py: Python<'_>,
    (threads, [rows, dim, queries]): (usize, [usize; 3]),
    work: impl FnOnce(&dyn Progress) -> Result<T, Error> + Send,
) -> PyResult<T> {
    let size = [rows.max(LEAST_ROWS), dim.max(LEAST_PAIR), queries.max(LEAST_ROWS)];
    if size.into_iter().fold(1, usize::saturating_mul) > MOST_BRIEF || !is_own_pool() {
        return run(py, threads, work);
    }
    let (sender, receiver) = mpsc::channel();
    let watched = Watched::<()> { interrupt: &AtomicBool::new(false), sender };
    let outcome = py.detach(|| with_progress(&watched, || work(&watched)));
    for message in receiver.try_iter() {
        if let Message::Note(note) = message {
            log(py, &note)?;
        }
    }
    outcome.map_err(to_python)
}

/// Python handles signals on its main thread alone, so the caller stays out of the work and watches.
pub(crate) fn run<T: Send>(
    py: Python<'_>,
    threads: usize,
    work: impl FnOnce(&dyn Progress) -> Result<T, Error> + Send,
) -> PyResult<T> {
    let (pool, interrupt) = (pool(threads)?, &AtomicBool::new(false));
    py.detach(|| {
        pool.in_place_scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            let watched = Watched { interrupt, sender };
            scope.spawn(move |_| {
                drop(watched.sender.send(Message::Done(with_progress(&watched, || work(&watched)))))
            });
            loop {
                let heard = match receiver.recv_timeout(SIGNAL_INTERVAL) {
                    Ok(Message::Done(outcome)) => return outcome.map_err(to_python),
                    Ok(Message::Note(note)) => Python::attach(|py| log(py, &note)),
                    Err(RecvTimeoutError::Disconnected) => {
                        Err(PyRuntimeError::new_err("the work ended early"))
                    }
                    Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals()),
                };
                heard.inspect_err(|_| interrupt.store(true, Ordering::Relaxed))?;
            }
        })
    })
}
