//! Saves a build between batches, so that a killed build goes on to the same bytes.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use bytemuck::cast_slice;
use rangeann_core::{Progress, Result};
use serde::{Deserialize, Serialize};

use super::parameters::Parameters;
use super::prune::Tiers;
use crate::file::{self, BufferMut, Kind, Residence, Volume};

const KIND: Kind = Kind { magic: b"RANGECKP", name: "checkpoint", version: 1 };

/// A large graph is slow to write, so the next checkpoint waits at least this many times as long.
const WORK_PER_WRITE: u32 = 30;

/// A graph that is being built.
pub(super) struct Draft {
    /// Rows have room past the degree, so that one prune serves many new edges.
    pub(super) edges: BufferMut<u32>,
    pub(super) tiers: Vec<Tiers>,
    pub(super) inserted: usize,
}

#[derive(Serialize, Deserialize)]
struct About {
    /// Everything that decides the graph.
    key: String,
    inserted: usize,
}

pub(crate) struct Checkpoint {
    path: PathBuf,
    key: String,
    interval: Duration,
    last: Instant,
    /// Whether the build goes on without checkpoints when one cannot be written.
    pub(crate) is_optional: bool,
}

impl Checkpoint {
    /// `data` identifies the vectors, their order and the metric.
    pub(crate) fn new(path: PathBuf, interval: Duration, data: &str, parameters: &Parameters) -> Self {
        let Parameters { degree, build_beam, alpha, seed, plain } = parameters;
        let form = if *plain { " plain" } else { "" };
        let key = format!("{} {data} {degree} {build_beam} {alpha} {seed}{form}", env!("CARGO_PKG_VERSION"));
        Self { path, key, interval, last: Instant::now(), is_optional: false }
    }

    /// Fills `draft` from the checkpoint, if there is a sound one of this very build.
    pub(super) fn restore(&self, draft: &mut Draft, progress: &dyn Progress) -> bool {
        let Some(path) = Some(&self.path).filter(|path| path.exists()) else { return false };
        let mut read = || {
            let (file, about) = Volume::open(path, &KIND, Residence::Mapped)?.container::<About>(0, &KIND)?;
            if about.key != self.key {
                return Err(rangeann_core::Error::format(path, "it is from other data or settings"));
            }
            file.read_into("edges", draft.edges.as_mut())?;
            let mut tiers = draft.tiers.clone();
            file.read_into("tiers", &mut tiers)?;
            (draft.tiers, draft.inserted) = (tiers, about.inserted);
            Ok(about.inserted)
        };
        let outcome = read();
        progress.note(&match &outcome {
            Ok(inserted) => format!("resuming from {}, after {inserted} vectors", path.display()),
            Err(error) => format!("starting afresh, since the checkpoint cannot be used: {error}"),
        });
        outcome.is_ok()
    }

    pub(super) fn save_if_due(&mut self, draft: &Draft) -> Result<()> {
        if self.last.elapsed() >= self.interval {
            let (started, about) =
                (Instant::now(), About { key: self.key.clone(), inserted: draft.inserted });
            let arrays = [("edges", cast_slice(draft.edges.as_slice())), ("tiers", cast_slice(&draft.tiers))];
            match file::draft(&self.path, &KIND, about, &arrays).and_then(|file| file.commit()) {
                Err(_) if self.is_optional => self.interval = Duration::MAX,
                outcome => outcome?,
            }
            self.last = Instant::now();
            if !self.interval.is_zero() {
                self.interval = self.interval.max(WORK_PER_WRITE * started.elapsed());
            }
        }
        Ok(())
    }
}
