//! A lock that many searches hold together, and a change holds alone.
//!
//! It is taken on the caller's thread. A thread of the pool that held it could pick up a task that waits for it.

use std::sync::atomic::{AtomicU8, AtomicU32, AtomicUsize, Ordering};
use std::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard, TryLockError, TryLockResult};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

const PAUSE: Duration = Duration::from_micros(200);

#[derive(Clone, Copy)]
pub(crate) enum Access {
    None,
    Read,
    Write,
}

pub(crate) struct Shared<T> {
    value: RwLock<T>,
    /// New readers let these go first, or a stream of searches would keep them out for ever.
    writers: AtomicUsize,
    /// The process that used it last, and the most [`Access`] that this has. Both change only under the GIL.
    process: AtomicU32,
    access: AtomicU8,
}

/// Waits without the GIL, and stops on Ctrl-C.
fn wait<G>(py: Python<'_>, take: impl Fn() -> TryLockResult<G>) -> PyResult<G> {
    loop {
        match take() {
            Ok(guard) => return Ok(guard),
            Err(TryLockError::Poisoned(poisoned)) => return Ok(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => py.detach(|| std::thread::sleep(PAUSE)),
        }
        py.check_signals()?;
    }
}

impl<T> Shared<T> {
    pub(crate) fn new(value: T) -> Self {
        Self {
            value: RwLock::new(value),
            writers: 0.into(),
            process: std::process::id().into(),
            access: (Access::Write as u8).into(),
        }
    }

    /// A forked child has none of its parent's other threads, so whatever they held is never let go.
    pub(crate) fn check_fork(&self, wanted: Access) -> PyResult<()> {
        let process = std::process::id();
        if self.process.swap(process, Ordering::Relaxed) != process {
            let is_written = matches!(self.value.try_read(), Err(TryLockError::WouldBlock));
            let is_held = matches!(self.value.try_write(), Err(TryLockError::WouldBlock));
            let access = if is_written {
                Access::None
            } else if is_held {
                Access::Read
            } else {
                Access::Write
            };
            self.access.store(access as u8, Ordering::Relaxed);
            self.writers.store(0, Ordering::Relaxed);
        }
        let other = match self.access.load(Ordering::Relaxed) {
            access if access >= wanted as u8 => return Ok(()),
            0 => "changing the index, so its copy may be half changed",
            _ => "using the index, so its copy can be searched and not changed",
        };
        Err(PyRuntimeError::new_err(format!(
            "this process was forked while another thread was {other}; open the index again here"
        )))
    }

    pub(crate) fn read(&self, py: Python<'_>) -> PyResult<RwLockReadGuard<'_, T>> {
        self.check_fork(Access::Read)?;
        let is_free = || self.writers.load(Ordering::Relaxed) == 0;
        wait(py, || if is_free() { self.value.try_read() } else { Err(TryLockError::WouldBlock) })
    }

    pub(crate) fn write(&self, py: Python<'_>) -> PyResult<RwLockWriteGuard<'_, T>> {
        self.check_fork(Access::Write)?;
        self.writers.fetch_add(1, Ordering::Relaxed);
        let guard = wait(py, || self.value.try_write());
        self.writers.fetch_sub(1, Ordering::Relaxed);
        guard
    }
}
