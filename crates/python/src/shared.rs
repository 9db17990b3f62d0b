//! A lock that many searches hold together, and a change holds alone.
//!
//! It is taken on the caller's thread. A thread of the pool that held it could pick up a task that waits for it.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard, TryLockError, TryLockResult};
use std::time::Duration;

use pyo3::prelude::*;

const PAUSE: Duration = Duration::from_micros(200);

pub(crate) struct Shared<T> {
    value: RwLock<T>,
    /// New readers let these go first, or a stream of searches would keep them out for ever.
    writers: AtomicUsize,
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
        Self { value: RwLock::new(value), writers: AtomicUsize::new(0) }
    }

    pub(crate) fn read(&self, py: Python<'_>) -> PyResult<RwLockReadGuard<'_, T>> {
        let is_free = || self.writers.load(Ordering::Relaxed) == 0;
        wait(py, || if is_free() { self.value.try_read() } else { Err(TryLockError::WouldBlock) })
    }

    pub(crate) fn write(&self, py: Python<'_>) -> PyResult<RwLockWriteGuard<'_, T>> {
        self.writers.fetch_add(1, Ordering::Relaxed);
        let guard = wait(py, || self.value.try_write());
        self.writers.fetch_sub(1, Ordering::Relaxed);
        guard
    }
}
