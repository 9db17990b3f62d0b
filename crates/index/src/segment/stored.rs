//! A segment as a container in a file.

use std::path::Path;
use std::sync::OnceLock;

use rangeann_core::files::{self, AtomicFile};
use rangeann_core::{Error, MAX_ROWS, Metric, Result, kernels};

use super::Segment;
use super::header::Header;
use super::labels::Labels;
use crate::file::{Container, Kind, Origin, Residence, Volume, Writer};
use crate::graph::Graph;
use crate::ivf::Cells;
use crate::store::Store;

pub(crate) const KIND: Kind = Kind { magic: b"RANGEANN", name: "index", version: 6 };

impl Segment {
    /// Whether `path` is an index file, and not one that is still being written.
    pub(crate) fn is_file(path: &Path) -> bool {
        files::starts_with(path, KIND.magic) && files::extension(path) != "tmp"
    }

    /// The segment of a file that has just one.
    pub(crate) fn open(path: &Path, residence: Residence) -> Result<Self> {
        Self::only(&Volume::open(path, &KIND, residence)?)
    }

    pub(crate) fn only(volume: &Volume) -> Result<Self> {
        if volume.last().is_some() {
            let problem = "it is an index of its own and no shard, so open it by itself";
            return Err(Error::format(&volume.origin.name, problem));
        }
        let segment = Self::read(volume, 0, None)?;
        if segment.header.end_id.is_some() {
            Err(volume.damaged("its header contradicts itself"))
        } else {
            Ok(segment)
        }
    }

    /// A delta needs the last `trained` segment before it.
    pub(crate) fn read(volume: &Volume, place: u64, trained: Option<&Self>) -> Result<Self> {
        kernels::checked()?;
        let (file, header) = volume.container::<Header>(place, &KIND)?;
        let (Header { shape, degree, start, is_delta, .. }, span) = (&header, header.span());
        let trained = trained.filter(|_| *is_delta);
        let is_alike = |own: &Self| (own.store.metric, own.store.dim) == (shape.metric, shape.dim);
        if span.end > MAX_ROWS || span.len() < shape.rows || (*is_delta && !trained.is_some_and(is_alike)) {
            return Err(file.damaged("its header contradicts itself"));
        }
        let store = Store::read_from(&file, *shape, span.clone())?;
        let graph = match shape.metric != Metric::Hamming && (file.version == 1 || file.has(Graph::ARRAY)) {
            true => Graph::read(&file, shape.nodes, *degree, *start)?.into(),
            false => OnceLock::new(),
        };
        let cells = match trained {
            Some(trained) => trained.cells.read_delta(&file, shape.nodes)?,
            None => Cells::read(&file, header.cells.clone(), *shape)?,
        };
        let mut segment = Self { graph, ..Self::new(header, store, cells) };
        match (segment.header.label_bytes, segment.header.label_kind) {
            (Some(bytes), Some(_)) => segment.labels = Some(Labels::read(&file, span.len(), bytes)?),
            (Some(bytes), None) => segment
                .set_labels(&Labels::read_listed(&file, bytes)?)
                .map_err(|error| file.damaged(error))?,
            _ => {}
        }
        Ok(Self { containers: vec![file], ..segment })
    }

    /// Takes a graph that was stored after the segment.
    pub(crate) fn read_graph(&mut self, volume: &Volume, place: u64) -> Result<()> {
        let (file, start) = volume.container(place, &KIND)?;
        self.graph = Graph::read(&file, self.store.nodes(), self.header.degree, start)?.into();
        self.containers.push(file);
        Ok(())
    }

    /// Nothing, if there is no graph.
    pub(crate) fn put_graph(&self, writer: &mut Writer<'_>) -> Result<Option<u64>> {
        self.graph.get().map(|graph| writer.put(&KIND, graph.start, &[graph.array()])).transpose()
    }

    pub(crate) fn verify(&self) -> Result<()> {
        self.containers.iter().try_for_each(Container::verify)
    }

    /// Verifies the file, and checks what a search can do without but a calibration, a build or an export relies on.
    pub(crate) fn inspect(&self) -> Result<()> {
        let Some(file) = self.containers.first() else { return Ok(()) };
        self.verify()?;
        let is_graph_sound = self.graph.get().is_none_or(|graph| graph.is_sound(self.store.nodes()));
        let is_sound = is_graph_sound && self.store.is_sound();
        if is_sound { Ok(()) } else { Err(file.damaged("its arrays contradict each other")) }
    }

    /// Gives its place in the file.
    pub(crate) fn put(&self, writer: &mut Writer<'_>) -> Result<u64> {
        // Fresh checksums would hide any damage in the file that this was opened from.
        self.verify()?;
        self.store.make_codes(None)?;
        let (graph, shape) = (self.graph.get(), self.store.shape());
        let header = Header { shape, start: graph.map_or(0, |graph| graph.start), ..self.header.clone() };
        writer.put(&KIND, header, &self.arrays(graph))
    }

    /// A file of this segment alone.
    pub(crate) fn draft(&self, path: &Path) -> Result<AtomicFile> {
        Volume::draft(path, |writer| self.put(writer))
    }

    fn arrays<'a>(&'a self, graph: Option<&'a Graph>) -> Vec<(&'static str, &'a [u8])> {
        let shared = self.cells.shared_arrays().into_iter().filter(|_| !self.header.is_delta);
        let labels = self.labels.iter().flat_map(Labels::arrays);
        let cells = shared.chain(self.cells.own_arrays());
        self.store.arrays().chain(cells).chain(graph.map(Graph::array)).chain(labels).collect()
    }

    pub(crate) fn origin(&self) -> Option<&Origin> {
        self.containers.first().map(|file| &file.origin)
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.arrays(self.graph.get()).iter().map(|(_, bytes)| bytes.len() as u64).sum()
    }

    /// What it takes of the file that it was read from.
    pub(crate) fn stored_bytes(&self) -> u64 {
        self.containers.iter().map(|file| file.bytes).sum()
    }
}
