//! Builds the graph when a search first needs it, and keeps it in the segment's file.

use std::sync::TryLockError;
use std::{fs, panic, thread};

use rangeann_core::{Error, Progress, Result, files};

use super::Segment;
use super::options::BuildOptions;
use crate::file::{Lock, Origin, Residence, Turn, WAIT};
use crate::graph::Graph;

impl Segment {
    /// Of several threads that ask at once, one builds and the others wait.
    pub(crate) fn graph(&self, progress: &dyn Progress) -> Result<&Graph> {
        loop {
            if let Some(graph) = self.graph.get() {
                return Ok(graph);
            }
            match self.builder.try_lock() {
                Err(TryLockError::WouldBlock) => progress.step(0).map(|()| thread::sleep(WAIT))?,
                _held if !self.has_graph() => on_own_threads(|| self.build_and_keep(progress))?,
                _ => {}
            }
        }
    }

    fn build_and_keep(&self, progress: &dyn Progress) -> Result<()> {
        // A graph of damaged vectors would be wrong, and writing the file again would hide the damage.
        self.inspect()?;
        let name = self.origin().map_or("the index".into(), |origin| origin.name.display().to_string());
        let parameters = self.header.parameters();
        let parameters =
            parameters.ok_or_else(|| Error::Invalid(format!("{name} is damaged: it has lost its graph")))?;
        let can_store = |origin: &&Origin| !self.is_changed && origin.check_replaceable().is_ok();
        // Of several processes, one builds the graph.
        let note = format!("note: waiting for another search, which is building the graph of {name}");
        let wait = |origin: &Origin| Lock::wait_for(&origin.path, Turn::BuildGraph, &note, progress);
        // Without locks the graph is built all the same, and it is storing it that fails.
        let _turn = self.origin().filter(can_store).and_then(|origin| wait(origin).ok());
        progress.step(0)?;
        if let Some(graph) = self.stored_by_another() {
            self.graph.get_or_init(|| graph);
            return Ok(());
        }

        let rows = if self.header.is_delta {
            format!(" for {} added rows", self.header.shape.rows)
        } else {
            String::new()
        };
        progress.note(&format!("note: {name} has no graph yet{rows}, so it is being built now"));
        let warn = |error: &Error| {
            progress.note(&format!("note: the graph cannot be stored, and serves only this run: {error}"))
        };
        let home = self
            .origin()
            .filter(|origin| !self.is_changed && origin.check_replaceable().inspect_err(warn).is_ok());
        let beside = home.map(|origin| files::with_suffix(&origin.path, ".graph.checkpoint"));
        let checkpoint = beside.clone().map(|path| {
            let mut checkpoint =
                self.checkpoint(path, BuildOptions::default().checkpoint_interval, &parameters);
            checkpoint.is_optional = true;
            checkpoint
        });
        let graph = self.make_graph(&parameters, checkpoint, progress)?;
        self.graph.get_or_init(|| graph);
        let store = |origin: &Origin| {
            let (draft, _lock) = (self.draft(&origin.path)?, Lock::to_write(&origin.path, progress)?);
            origin.replace(draft)
        };
        match home.map(store) {
            Some(Ok(())) => progress.note(&format!("note: the graph is now stored in {name}")),
            Some(Err(error)) => warn(&error),
            None => {}
        }
        beside.into_iter().for_each(|checkpoint| drop(fs::remove_file(checkpoint)));
        Ok(())
    }

    /// This segment's graph, if its file has gained it since it was opened.
    fn stored_by_another(&self) -> Option<Graph> {
        let other = Self::open(&self.origin()?.path, Residence::Mapped).ok()?;
        let is_same = other.identity() == self.identity()
            && other.header.span() == self.header.span()
            && other.header.parameters() == self.header.parameters();
        if is_same && other.has_graph() && other.verify().is_ok() { other.graph.into_inner() } else { None }
    }
}

/// Runs `work` on a new pool as large as the current one. The threads of the current pool may all be waiting
/// for this very graph, and one that worked on it could pick up a task that waits for it.
fn on_own_threads(work: impl FnOnce() -> Result<()> + Send) -> Result<()> {
    let failed = |error: &dyn std::fmt::Display| {
        Error::Invalid(format!("cannot start threads to build the graph: {error}"))
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).build();
    let pool = pool.map_err(|error| failed(&error))?;
    thread::scope(|scope| {
        let thread = thread::Builder::new().spawn_scoped(scope, || pool.install(work));
        thread.map_err(|error| failed(&error))?.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
    })
}
