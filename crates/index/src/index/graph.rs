//! What an index does with its graph, besides searching it.

use std::path::Path;

use rangeann_core::{Error, Metric, Progress, Result, Rounding, Rows, Vectors, current_progress, ensure};

use super::Index;
use super::slot::Slot;
use crate::graph::{self, ForeignGraph, GraphFormat, StopReading};
use crate::search::{Algorithm, EarlyStop, SearchOptions};
use crate::segment::Segment;

impl Index {
    /// Whether the graph is built. Only `auto` searches without one.
    pub fn has_graph(&self) -> bool {
        let has = |slot: &Slot| slot.peek(|segment| Ok(segment.has_graph())).unwrap_or(false);
        !self.slots.is_empty()
            && self.slots.iter().all(|slot| has(slot) && slot.deltas.iter().all(Segment::has_graph))
    }

    /// Builds the graph unless it is there. Whatever needs the graph does this itself.
    ///
    /// If the index was opened from a file that can be written, the graph is stored
    /// there. `progress` is told in a note whether that happened.
    pub fn build_graph(&self, progress: &dyn Progress) -> Result<()> {
        self.slots
            .iter()
            .try_for_each(|slot| slot.peek_each(|segment| self.graph_of(segment, progress).map(drop)))
    }

    /// An index of `base` whose graph is the one that ParlayANN or DiskANN built for it.
    pub fn import_graph(
        base: &dyn Rows,
        metric: Metric,
        graph: &Path,
        progress: &dyn Progress,
    ) -> Result<Self> {
        Segment::import_graph(base, metric, graph, progress).map(Self::of)
    }

    /// Writes the graph for another program. Each copy of a vector gets its edges and one to the next copy.
    pub fn export_graph(&self, path: &Path, format: GraphFormat) -> Result<()> {
        ensure!(
            !self.is_sharded() && self.about.first_id == 0,
            "a graph file has a vertex for each row from 0; export an index that is not sharded"
        );
        ensure!(
            self.removed.is_empty(),
            "a graph file has a vertex for each row from 0, and this index has had rows removed"
        );
        self.first_slot()?;
        ensure!(
            self.is_one_segment(),
            "a graph covers one segment, and the index has several; compact it first"
        );
        if path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0) && !ForeignGraph::is_file(path)
        {
            return Err(Error::format(
                path,
                "a file that is no graph has this name, and would be overwritten; choose another",
            ));
        }
        self.peek(Segment::inspect)?;
        self.peek(|segment| {
            graph::export(
                &segment.store,
                current_progress(|progress| self.graph_of(segment, progress))?,
                path,
                format,
            )
        })
    }

    /// An early stop for searches at `radius`, which ends at most one in 500 of the searches of `sample`
    /// that would have found a match. Of several segments, the first decides.
    ///
    /// Without a sample the index's own vectors stand in, each searched for as if it were not there, and
    /// the choice suits only queries that are like them.
    pub fn choose_early_stop(&self, sample: Option<&Vectors<'_>>, radius: f64) -> Result<EarlyStop> {
        let options = SearchOptions { allow_rounding: true, ..SearchOptions::default() };
        self.check(Rounding::default(), radius.into(), &options)?;
        let sample = sample.map(|sample| self.checked(sample, radius.into(), &options)).transpose()?;
        self.first_slot()?.with(|segment| {
            Ok(graph::choose_early_stop(
                &segment.store,
                current_progress(|progress| self.graph_of(segment, progress))?,
                sample.as_ref(),
                radius,
            ))
        })
    }

    /// Each query's early-stopping metrics just before visit `step` of a beam search, if it gets there.
    /// Of several segments, the first is searched.
    #[doc(hidden)]
    pub fn stop_readings(
        &self,
        queries: &Vectors<'_>,
        radius: f64,
        beam: usize,
        step: usize,
    ) -> Result<Vec<Option<StopReading>>> {
        let queries = &self.checked(
            queries,
            radius.into(),
            &SearchOptions { algorithm: Algorithm::Beam, beam, ..SearchOptions::default() },
        )?;
        self.first_slot()?.with(|segment| {
            Ok(graph::stop_readings(
                &segment.store,
                current_progress(|progress| self.graph_of(segment, progress))?,
                queries,
                radius,
                (beam, step),
            ))
        })
    }
}
