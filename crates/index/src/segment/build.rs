//! Builds a segment: its store, its IVF, and its graph if that is wanted now.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rangeann_core::{MAX_DIM, MAX_ROWS, Metric, Progress, Result, Rows, Unit, ensure, kernels};

use super::Segment;
use super::header::Header;
use super::merged::Merged;
use super::options::{BuildOptions, check_has_graph};
use crate::file::checksum;
use crate::graph::{self, Checkpoint, ForeignGraph, Graph, Parameters};
use crate::ivf::{self, Cells, Ivf, Partition, Placer, Points};
use crate::recall::{self, Serves};
use crate::store::{Source, Store};

/// Up to so many rows, comparing all their pairs takes less time than training on them. At 40,000 rows it takes 0.3 to 0.8
/// times as long on text, SIFT and synthetic embeddings, and that share doubles with the rows.
const MOST_TO_JOIN_IN_FULL: usize = 32_768;

fn check(base: &dyn Rows, metric: Metric) -> Result<()> {
    kernels::checked()?;
    ensure!(base.count() > 0, "{}: there are no vectors to index", base.origin());
    ensure!(
        base.count() <= MAX_ROWS && (1..=MAX_DIM).contains(&base.dim()),
        "an index holds at most {MAX_ROWS} vectors of 1 to {MAX_DIM} dimensions"
    );
    metric.check_rows(base, || base.origin())
}

impl Segment {
    /// One that serves a single join with so many `queries` at this `recall`, and is never saved.
    pub(crate) fn for_join(
        base: &dyn Rows,
        metric: Metric,
        (queries, recall): (usize, f64),
        progress: &dyn Progress,
    ) -> Result<Self> {
        let options = &BuildOptions::default();
        if !ivf::needs_no_training(base, metric) && base.count() * queries > MOST_TO_JOIN_IN_FULL.pow(2) {
            return Self::train_for(Serves::OneJoin(recall), Source::of(base), metric, options, progress);
        }
        check(base, metric)?;
        progress.begin("arranging the vectors", 2 * base.count() as u64, Unit::Items);
        let (survey, order, cells) = ivf::blank(Source::of(base), metric, true, progress)?;
        Ok(Self::built(base, (survey.into_store(&order, progress)?, cells, 0), options))
    }

    pub(crate) fn build(
        base: &dyn Rows,
        metric: Metric,
        options: &BuildOptions,
        progress: &dyn Progress,
    ) -> Result<Self> {
        if options.wants_graph() {
            check_has_graph(metric)?;
        }
        let (parameters, mut segment) =
            (options.parameters(), Self::train(Source::of(base), metric, options, progress)?);
        if options.wants_graph() {
            let checkpoint = |path| segment.checkpoint(path, options.checkpoint_interval, &parameters);
            segment.graph =
                segment.make_graph(&parameters, options.checkpoint.clone().map(checkpoint), progress)?.into();
        }
        Ok(segment)
    }

    pub(crate) fn import_graph(
        base: &dyn Rows,
        metric: Metric,
        graph: &Path,
        progress: &dyn Progress,
    ) -> Result<Self> {
        check_has_graph(metric)?;
        let graph = ForeignGraph::read(graph, base.count())?;
        ensure!(base.first_id() == 0, "a graph can be imported only for rows that are numbered from 0");
        let options = BuildOptions { degree: graph.degree(), ..BuildOptions::default() };
        let mut segment = Self::train(Source::of(base), metric, &options, progress)?;
        segment.store.make_codes(None)?;
        (segment.header.vamana, segment.graph) = (None, graph.between_nodes(&segment.store)?.into());
        Ok(segment)
    }

    /// A segment with a code, centroids and a calibration of its own.
    pub(crate) fn train(
        source: Source<'_>,
        metric: Metric,
        options: &BuildOptions,
        progress: &dyn Progress,
    ) -> Result<Self> {
        Self::train_for(Serves::AnySearch, source, metric, options, progress)
    }

    fn train_for(
        serves: Serves,
        source @ Source { rows: base, ids, .. }: Source<'_>,
        metric: Metric,
        options: &BuildOptions,
        progress: &dyn Progress,
    ) -> Result<Self> {
        check(base, metric).and(options.check())?;
        progress.begin("arranging the vectors", 2 * base.count() as u64, Unit::Items);
        let (survey, order, cells) = if ivf::needs_no_training(base, metric) {
            ivf::blank(source, metric, !options.plain, progress)?
        } else {
            let (pca, kind) = ivf::choose_pca(base, metric)?;
            let (survey, points) = Points::survey(source, &pca, !options.plain, progress)?;
            // Nodes are numbered by cell, so that neighbours are near in memory for both engines.
            let mut order = survey.distinct();
            let partition = Partition::new(&points, &mut order, ids, options.seed, progress)?;
            let cells = ivf::pack(points, &order, (pca, kind), partition)?;
            (survey, order, cells)
        };
        let (data_checksum, store) = (survey.checksum, survey.into_store(&order, progress)?);
        // Under cosine the codes also mark the rows of zeros.
        if !cells.kind.is_blank || metric == Metric::Cosine {
            store.make_codes(None)?;
        }
        let table =
            recall::calibrate((Ivf { store: &store, cells: &cells }, serves), None, progress)?.map(Arc::new);
        let mut segment = Self::built(base, (store, cells, data_checksum), options);
        segment.header.table = table;
        Ok(segment)
    }

    /// A segment of `rows`, which are new or of its deltas, in the cells of this one. Nothing, if they have drifted from its
    /// rows, or its cells are of no use to them.
    pub(crate) fn delta(
        &self,
        rows: &Merged<'_>,
        options: &BuildOptions,
        progress: &dyn Progress,
    ) -> Result<Option<Self>> {
        if self.cells.kind.is_blank || self.store.has_lookup() {
            return Ok(None);
        }
        let placer = match self.placer.get() {
            Some(placer) => placer,
            None => Placer::new(self.ivf()).map(|placer| self.placer.get_or_init(|| placer))?,
        };
        if placer.has_drifted(self.ivf(), rows)? {
            return Ok(None);
        }
        progress.begin("arranging the vectors", 2 * rows.count() as u64, Unit::Items);
        let earlier = Vec::from_iter(rows.stored().map(|(delta, nodes)| (&delta.cells, nodes)));
        let built = placer.build(self.ivf(), rows.source(), &earlier, !options.plain, progress)?;
        let mut delta = Self::built(rows, built, options);
        delta.header.is_delta = true;
        Ok(Some(delta))
    }

    fn built(
        base: &dyn Rows,
        (store, cells, data_checksum): (Store, Cells, u64),
        options: &BuildOptions,
    ) -> Self {
        let header = Header {
            shape: store.shape(),
            first_id: store.span.start,
            end_id: Some(store.span.end).filter(|_| store.span.len() > store.ids.len()),
            is_delta: false,
            data_checksum,
            seed: options.seed,
            degree: options.degree,
            vamana: Some((options.build_beam, options.alpha)),
            plain: options.plain,
            start: 0,
            cells: cells.about(),
            shard: None,
            label_bytes: None,
            label_kind: None,
            table: None,
            rounding: Some(base.rounding()).filter(|rounding| rounding.error > 0.0),
            columns: base.columns().cloned().map(Arc::new),
            is_merged: false,
        };
        Self::new(header, store, cells)
    }

    pub(crate) fn checkpoint(
        &self,
        path: PathBuf,
        interval: Duration,
        parameters: &Parameters,
    ) -> Checkpoint {
        let data = format!(
            "{} {} {}",
            self.store.metric,
            self.header.data_checksum,
            checksum(self.store.ids.bytes())
        );
        Checkpoint::new(path, interval, &data, parameters)
    }

    pub(crate) fn make_graph(
        &self,
        parameters: &Parameters,
        checkpoint: Option<Checkpoint>,
        progress: &dyn Progress,
    ) -> Result<Graph> {
        self.store.make_codes(None)?;
        graph::build(&self.store, &self.cells.pca.mean, parameters, checkpoint, progress)
    }
}
