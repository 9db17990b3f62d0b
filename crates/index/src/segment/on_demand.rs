//! Builds the graph when a search first needs it, and keeps it in the segment's file.

use std::sync::TryLockError;
use std::time::Duration;
use std::{fs, panic, thread};

use rangeann_core::{Error, Progress, Result, files};

use super::Segment;
use super::options::BuildOptions;
use crate::graph::Graph;

/// How often a thread that waits for another's build looks for its end, or for cancellation.
const WAIT: Duration = Duration::from_millis(20);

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
        self.verify()?;
        let name = self.path().map_or("the index".into(), |path| path.display().to_string());
        let parameters = self.header.parameters();
        let parameters =
            parameters.ok_or_else(|| Error::Invalid(format!("{name} is damaged: it has lost its graph")))?;
        progress.note(&format!("note: {name} has no graph yet, so it is being built now"));

        let origin = self.file.as_ref().filter(|_| !self.is_changed).map(|file| &file.origin);
        let home = origin.map(|origin| origin.check_replaceable().map(|()| origin));
        let beside =
            home.iter().flatten().next().map(|origin| files::with_suffix(&origin.path, ".graph.checkpoint"));
        let checkpoint = beside.clone().map(|path| {
            let mut checkpoint =
                self.checkpoint(path, BuildOptions::default().checkpoint_interval, &parameters);
            checkpoint.is_optional = true;
            checkpoint
        });
        let graph = self.make_graph(&parameters, checkpoint, progress)?;
        self.graph.get_or_init(|| graph);

        let Some(home) = home else { return Ok(()) };
        progress.note(&match home.and_then(|origin| origin.replace(self.draft(&origin.path)?)) {
            Ok(()) => format!("note: the graph is now stored in {name}"),
            Err(error) => format!("note: the graph cannot be stored, and serves only this run: {error}"),
        });
        beside.into_iter().for_each(|checkpoint| drop(fs::remove_file(checkpoint)));
        Ok(())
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
