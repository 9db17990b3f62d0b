//! A segment: one immutable store, its IVF, and its graph if it has one. An index file holds one.

mod auto;
mod build;
mod header;
mod on_demand;
mod options;

use std::path::Path;
use std::sync::{Arc, Mutex, Once, OnceLock};

use rangeann_core::files::{self, AtomicFile};
use rangeann_core::{Error, MAX_ROWS, RangeResults, Result, Shard, ensure, kernels};

pub(crate) use self::header::Header;
pub use self::options::BuildOptions;
use crate::file::{self, Buffer, Container, Kind, Origin, Residence};
use crate::graph::{Graph, GraphSearch};
use crate::ivf::{Cells, Ivf, order_by_cell};
use crate::search::{Gather, Report, Request, Table};
use crate::store::Store;

const KIND: Kind = Kind { magic: b"RANGEANN", name: "index", version: 3 };

/// A file has the oldest version that can hold it, so that older releases can read it. From version 2 on the
/// graph may be missing, and from version 3 on the points' PCA codes.
fn version_for(has_graph: bool, has_point_codes: bool) -> u32 {
    match (has_graph, has_point_codes) {
        (true, true) => 1,
        (false, true) => 2,
        (_, false) => 3,
    }
}

pub(crate) struct Segment {
    pub(crate) header: Header,
    pub(crate) store: Store,
    cells: Cells,
    graph: OnceLock<Graph>,
    /// Held by the thread that builds the graph.
    builder: Mutex<()>,
    /// The calibration of an older file, once a search has made it.
    late_table: OnceLock<Option<Arc<Table>>>,
    /// That a search has said that an older file lacks it.
    warned: Once,
    /// The user's id for each row, as a JSON array.
    labels: Option<Buffer<u8>>,
    file: Option<Container>,
    /// It has been given labels or a shard that its file does not have.
    is_changed: bool,
}

impl Segment {
    fn new(header: Header, store: Store, cells: Cells) -> Self {
        let (graph, builder, late_table) = Default::default();
        Self {
            header,
            store,
            cells,
            graph,
            builder,
            late_table,
            warned: Once::new(),
            labels: None,
            file: None,
            is_changed: false,
        }
    }

    /// Whether `path` is an index file, and not one that is still being written.
    pub(crate) fn is_file(path: &Path) -> bool {
        files::starts_with(path, KIND.magic) && files::extension(path) != "tmp"
    }

    pub(crate) fn open(path: &Path, residence: Residence) -> Result<Self> {
        kernels::checked()?;
        let (file, header) = Container::open::<Header>(path, &KIND, residence)?;
        let Header { shape, degree, start, .. } = header;
        if shape.rows.saturating_add(header.first_id) > MAX_ROWS {
            return Err(file.damaged("its header contradicts itself"));
        }
        let store = Store::read_from(&file, shape)?;
        let graph = match file.version == 1 || file.has(Graph::ARRAY) {
            true => Graph::read(&file, shape.nodes, degree, start)?.into(),
            false => OnceLock::new(),
        };
        let cells = Cells::read(&file, header.cells.clone(), shape.dim)?;
        let labels = header.label_bytes.map(|bytes| file.array("labels", bytes)).transpose()?;
        Ok(Self { graph, labels, file: Some(file), ..Self::new(header, store, cells) })
    }

    pub(crate) fn verify(&self) -> Result<()> {
        self.file.as_ref().map_or(Ok(()), Container::verify)
    }

    pub(crate) fn save(&self, path: &Path) -> Result<()> {
        // Fresh checksums would hide any damage in the file that this was opened from.
        self.verify()?;
        self.draft(path)?.commit()
    }

    fn draft(&self, path: &Path) -> Result<AtomicFile> {
        let graph = self.graph.get();
        let header = Header { start: graph.map_or(0, |graph| graph.start), ..self.header.clone() };
        let kind = Kind { version: version_for(graph.is_some(), self.cells.has_point_codes()), ..KIND };
        file::draft(path, &kind, header, &self.arrays(graph))
    }

    fn arrays<'a>(&'a self, graph: Option<&'a Graph>) -> Vec<(&'static str, &'a [u8])> {
        let labels = self.labels.iter().map(|labels| ("labels", labels.bytes()));
        self.store.arrays().chain(self.cells.arrays()).chain(graph.map(Graph::array)).chain(labels).collect()
    }

    pub(crate) fn origin(&self) -> Option<&Origin> {
        self.file.as_ref().map(|file| &file.origin)
    }

    pub(crate) fn has_graph(&self) -> bool {
        self.graph.get().is_some()
    }

    pub(crate) fn format_version(&self) -> u32 {
        version_for(self.has_graph(), self.cells.has_point_codes())
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.arrays(self.graph.get()).iter().map(|(_, bytes)| bytes.len() as u64).sum()
    }

    pub(crate) fn pca_width(&self) -> usize {
        self.cells.pca.width
    }

    pub(crate) fn ivf(&self) -> Ivf<'_> {
        Ivf { store: &self.store, cells: &self.cells }
    }

    pub(crate) fn search_graph(
        &self,
        search: &GraphSearch,
        request: &Request<'_>,
        gather: &Gather<'_>,
    ) -> Result<(RangeResults, Report)> {
        // Near queries go one after another, and find in cache what the last one read.
        let order = order_by_cell(&self.cells, &request.queries);
        self.graph(gather.progress)?.search(search, request, &order, gather)
    }

    /// What a calibration must have been made for.
    pub(crate) fn identity(&self) -> String {
        let (Header { data_checksum, seed, .. }, slots) = (&self.header, self.cells.points.slots());
        format!("{} {data_checksum:016x} {seed} {} {slots}", self.store.metric, self.pca_width())
    }

    pub(crate) fn set_shard(&mut self, shard: Shard, whole: String) {
        (self.header.shard, self.is_changed) = (Some((shard, whole)), true);
    }

    pub(crate) fn labels(&self) -> Result<Option<Vec<String>>> {
        let parse = |labels: &Buffer<u8>| {
            let labels = serde_json::from_slice::<Vec<String>>(labels).ok();
            let labels = labels.filter(|labels| labels.len() == self.header.shape.rows);
            labels.ok_or_else(|| Error::Invalid("the ids in the index are damaged".into()))
        };
        self.labels.as_ref().map(parse).transpose()
    }

    pub(crate) fn set_labels(&mut self, labels: &[String]) -> Result<()> {
        let (rows, json) = (self.header.shape.rows, serde_json::Value::from(labels).to_string());
        ensure!(labels.len() == rows, "there are {} ids for {rows} rows", labels.len());
        self.labels = Some(Buffer::copy_of(json.as_bytes())?);
        (self.header.label_bytes, self.is_changed) = (Some(json.len()), true);
        Ok(())
    }
}
