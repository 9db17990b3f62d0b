//! Builds a segment's graph when a search first needs it, and keeps it in the file that holds the segment.

use std::path::Path;
use std::sync::TryLockError;
use std::{fs, panic, thread};

use rangeann_core::{Error, Progress, Result, files};

use super::Index;
use super::manifest::{Stored, key};
use crate::file::{Lock, Origin, Turn, WAIT};
use crate::graph::Graph;
use crate::segment::{BuildOptions, Segment, check_has_graph};

/// The index that a file holds now, which has the same segment as one that is open.
struct Holder {
    index: Index,
    place: usize,
    origin: Origin,
}

impl Holder {
    fn find(file: &Origin, segment: &Segment) -> Result<Self> {
        let (Stored { index, .. }, volume) = Stored::at(&file.path)?;
        let is_same = |own: &Segment| {
            key(own) == key(segment) && own.header.parameters() == segment.header.parameters()
        };
        let place = index.segments().position(is_same);
        let problem = "it has been replaced since it was opened, or these rows have not been saved there";
        Ok(Self {
            place: place.ok_or_else(|| Error::format(&file.name, problem))?,
            index,
            origin: volume.origin,
        })
    }

    fn segment(&self) -> Option<&Segment> {
        self.index.segments().nth(self.place)
    }

    /// Writes the file's own index again, so that no change which the caller has not saved can reach it.
    fn store(self, graph: &Graph, path: &Path) -> Result<()> {
        self.origin.check_replaceable()?;
        self.segment().map(|segment| segment.graph.get_or_init(|| graph.clone()));
        self.index.note_seen(path);
        self.index.write(path)
    }
}

impl Index {
    /// Of several threads that ask at once, one builds and the others wait.
    pub(super) fn graph_of<'s>(&self, segment: &'s Segment, progress: &dyn Progress) -> Result<&'s Graph> {
        check_has_graph(self.metric())?;
        loop {
            if let Some(graph) = segment.graph.get() {
                return Ok(graph);
            }
            match segment.builder.try_lock() {
                Err(TryLockError::WouldBlock) => progress.step(0).map(|()| thread::sleep(WAIT))?,
                _held if !segment.has_graph() => on_own_threads(|| self.build_and_keep(segment, progress))?,
                _ => {}
            }
        }
    }

    fn build_and_keep(&self, segment: &Segment, progress: &dyn Progress) -> Result<()> {
        // A graph of damaged vectors would be wrong, and writing the file again would hide the damage.
        segment.inspect()?;
        let file = segment.origin().or(self.origins.first());
        let name = file.map_or("the index".into(), |file| file.name.display().to_string());
        let lost = || Error::Invalid(format!("{name} is damaged: it has lost its graph"));
        let (parameters, file) =
            (segment.header.parameters().ok_or_else(lost)?, file.filter(|_| !self.is_locked));
        let can_store = |file: &Origin| Holder::find(file, segment)?.origin.check_replaceable();
        // Of several processes, one builds the graph. Without locks it is built all the same, and storing it fails.
        let note = format!("note: waiting for another search, which is building the graph of {name}");
        let wait = |file: &Origin| Lock::wait_for(&file.path, Turn::BuildGraph, &note, progress).ok();
        let _turn = file.filter(|file| can_store(file).is_ok()).and_then(wait);
        progress.step(0)?;
        let holder = file.and_then(|file| Holder::find(file, segment).ok());
        let other = holder
            .as_ref()
            .and_then(Holder::segment)
            .filter(|other| other.has_graph() && other.verify().is_ok());
        if let Some(graph) = other.and_then(|other| other.graph.get()) {
            segment.graph.get_or_init(|| graph.clone());
            return Ok(());
        }

        let added = segment.header.is_delta.then(|| format!(" for {} added rows", segment.header.shape.rows));
        progress.note(&format!(
            "note: {name} has no graph yet{}, so it is being built now",
            added.unwrap_or_default()
        ));
        let warn = |error: &Error| {
            progress.note(&format!("note: the graph cannot be stored, and serves only this run: {error}"))
        };
        let file = file.filter(|file| can_store(file).inspect_err(warn).is_ok());
        let beside = file.map(|file| files::with_suffix(&file.path, ".graph.checkpoint"));
        let checkpoint = beside.clone().map(|path| {
            let mut checkpoint =
                segment.checkpoint(path, BuildOptions::default().checkpoint_interval, &parameters);
            checkpoint.is_optional = true;
            checkpoint
        });
        let graph = segment.make_graph(&parameters, checkpoint, progress)?;
        let graph = segment.graph.get_or_init(|| graph);
        let store = |file: &Origin| {
            let _lock = Lock::to_write(&file.path, progress)?;
            Holder::find(file, segment)?.store(graph, &file.path)
        };
        match file.map(store) {
            Some(Ok(())) => progress.note(&format!("note: the graph is now stored in {name}")),
            Some(Err(error)) => warn(&error),
            None => {}
        }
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
