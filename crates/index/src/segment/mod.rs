//! A segment: one immutable store, its IVF, and its graph if it has one.
//!
//! A *trained* segment has a code, centroids and a calibration of its own. A *delta* holds rows that came later, in
//! the cells of a trained one.

mod auto;
mod build;
mod header;
mod labels;
pub(crate) mod merged;
mod options;
pub(crate) mod stored;

use std::borrow::Cow;
use std::sync::{Arc, Mutex, Once, OnceLock};

use rangeann_core::text::as_integer;
use rangeann_core::{RangeResults, Result, Shard, ensure};

pub(crate) use self::header::Header;
use self::labels::{LabelKind, Labels};
pub use self::options::BuildOptions;
pub(crate) use self::options::check_has_graph;
use crate::file::Container;
use crate::graph::{Graph, GraphSearch};
use crate::ivf::{Cells, Ivf, Placer, order_by_cell};
use crate::recall::Table;
use crate::search::{Gather, Report, Request, Technique};
use crate::store::{Scope, Store};

type LateTable = (Option<Technique>, Option<Arc<Table>>);

pub(crate) struct Segment {
    pub(crate) header: Header,
    pub(crate) store: Store,
    cells: Cells,
    pub(crate) graph: OnceLock<Graph>,
    /// Held by the thread that builds the graph.
    pub(crate) builder: Mutex<()>,
    /// The tables that searches have made: for an older file, and for going without a technique.
    late_tables: Mutex<Vec<LateTable>>,
    /// That a search has said that an older file lacks it.
    warned: Once,
    /// Made for its first delta.
    placer: OnceLock<Placer>,
    pub(crate) labels: Option<Labels>,
    /// What it was read from: its own, and then that of its graph if that came later.
    containers: Vec<Container>,
}

impl Segment {
    fn new(header: Header, store: Store, cells: Cells) -> Self {
        let (graph, builder, late_tables, placer, labels, containers) = Default::default();
        let warned = Once::new();
        Self { header, store, cells, graph, builder, late_tables, warned, placer, labels, containers }
    }

    pub(crate) fn has_graph(&self) -> bool {
        self.graph.get().is_some()
    }

    pub(crate) fn pca_width(&self) -> usize {
        self.cells.pca.width
    }

    pub(crate) fn ivf(&self) -> Ivf<'_> {
        Ivf { store: &self.store, cells: &self.cells }
    }

    pub(crate) fn search_graph(
        &self,
        (graph, search, scope): (&Graph, &GraphSearch, &Scope),
        request: &Request<'_>,
        gather: &Gather<'_>,
    ) -> Result<(RangeResults, Report)> {
        // Near queries go one after another, and find in cache what the last one read.
        let order = order_by_cell(&self.cells, &request.queries);
        graph.search((&self.store, scope), search, request, &order, gather)
    }

    /// What a calibration must have been made for.
    pub(crate) fn identity(&self) -> String {
        let (Header { data_checksum, seed, .. }, slots) = (&self.header, self.cells.points.slots());
        format!("{} {data_checksum:016x} {seed} {} {slots}", self.store.metric, self.pca_width())
    }

    pub(crate) fn set_shard(&mut self, shard: Shard, whole: String) {
        self.header.shard = Some((shard, whole));
    }

    /// That of an `id` in its span. A row that was given none goes by its number.
    pub(crate) fn label(&self, id: usize) -> Result<Cow<'_, str>> {
        let own = |labels| Labels::get(labels, id - self.header.first_id).map(Cow::Borrowed);
        self.labels.as_ref().map_or_else(|| Ok(id.to_string().into()), own)
    }

    pub(crate) fn labels_or_numbers(&self) -> Result<Vec<String>> {
        self.header.span().map(|id| self.label(id).map(Cow::into_owned)).collect()
    }

    /// Appends the ids that have `label`, removed ones included.
    pub(crate) fn find(&self, label: &str, ids: &mut Vec<u32>) {
        let span = self.header.span();
        match &self.labels {
            Some(labels) => ids.extend(labels.find(label).map(|place| (span.start + place) as u32)),
            None => {
                ids.extend(as_integer(label).filter(|&id| span.contains(&(id as usize))).map(|id| id as u32))
            }
        }
    }

    pub(crate) fn set_labels(&mut self, labels: &[String]) -> Result<()> {
        let rows = self.header.span().len();
        ensure!(labels.len() == rows, "there are {} ids for {rows} rows", labels.len());
        self.header.label_bytes = Some(self.labels.insert(Labels::new(labels)?).text.len());
        self.header.label_kind = Some(LabelKind::of(labels, self.header.first_id));
        Ok(())
    }

    pub(crate) fn keep_labels_as_text(&mut self) {
        self.header.label_kind.iter_mut().for_each(|kind| kind.are_integers = false);
    }
}
