use crate::{Error, Result};

/// What a stage of work counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// Rows, queries or other things.
    Items,
    /// Bytes.
    Bytes,
}

/// Hears how long work is going, and can stop it. Any thread may call it.
pub trait Progress: Sync {
    /// A stage of `total` units starts, and the one before it ends.
    fn begin(&self, _stage: &str, _total: u64, _unit: Unit) {}

    /// The current stage has done `units` more.
    fn advance(&self, _units: u64) {}

    /// Something that the user should read.
    fn note(&self, _message: &str) {}

    /// Return true to end the work with [`Error::Cancelled`].
    fn cancelled(&self) -> bool {
        false
    }

    /// Advances, then fails if the work was cancelled.
    fn step(&self, units: usize) -> Result<()> {
        self.advance(units as u64);
        if self.cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }
}

/// Reports nothing and never cancels.
#[derive(Clone, Copy, Debug)]
pub struct Silent;

impl Progress for Silent {}

scoped_tls_hkt::scoped_thread_local!(static CURRENT: for<'a> &'a (dyn Progress + 'a));

/// Runs `work`, and has the calls that it makes on this thread report to `progress`, unless they take one of their own.
///
/// ```
/// use rangeann_core::{Progress, current_progress, with_progress};
///
/// struct Stop;
/// impl Progress for Stop {
///     fn cancelled(&self) -> bool {
///         true
///     }
/// }
/// let work = || current_progress(|progress| progress.step(1));
/// assert!(with_progress(&Stop, work).is_err() && work().is_ok());
/// ```
pub fn with_progress<T>(progress: &dyn Progress, work: impl FnOnce() -> T) -> T {
    CURRENT.set(progress, work)
}

/// Hands `work` what [`with_progress`] has set. Other calls on this thread meanwhile, such as rayon may steal, are silent.
#[doc(hidden)]
pub fn current_progress<T>(work: impl FnOnce(&dyn Progress) -> T) -> T {
    if CURRENT.is_set() {
        CURRENT.with(|progress| with_progress(&Silent, || work(progress)))
    } else {
        work(&Silent)
    }
}
