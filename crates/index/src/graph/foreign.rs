//! The graph files of ParlayANN and DiskANN, whose vertices are the rows of the input.

use std::io::{Read, Write};
use std::path::Path;
use std::str::FromStr;

use bytemuck::cast_slice;
use rangeann_core::{Error, Result, files};

use super::edges::{Graph, MAX_DEGREE, NO_EDGE, degree};
use crate::file::{Buffer, BufferMut, map_file};
use crate::store::Store;

/// The layout of another program's graph file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GraphFormat {
    /// `u32 n, u32 max_degree, u32 degrees[n]`, then all edges.
    ParlayAnn,
    /// `u64 file_size, u32 max_degree, u32 start, u64 frozen`, then each vertex's `u32 degree` and edges.
    DiskAnn,
}

impl FromStr for GraphFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "parlayann" => Ok(Self::ParlayAnn),
            "diskann" => Ok(Self::DiskAnn),
            _ => Err(Error::Invalid(format!("unknown graph format {name:?}; choose parlayann or diskann"))),
        }
    }
}

/// Another program's graph, checked against the number of rows.
pub(crate) struct ForeignGraph {
    words: Buffer<u32>,
    /// The place of each row's edges in `words`, and their number.
    lists: Vec<(usize, usize)>,
    start: u32,
}

impl ForeignGraph {
    /// Tells the format by DiskANN's file size in the header.
    pub(crate) fn read(path: &Path, rows: usize) -> Result<Self> {
        let (file, length) = files::open(path)?;
        let refuse = |problem: String| {
            Error::format(
                path,
                format!("not a ParlayANN or DiskANN graph of these {rows} vectors: {problem}"),
            )
        };
        if length < 12 || length % 4 != 0 {
            return Err(refuse(format!("it has {length} bytes")));
        }
        let words = Buffer::<u32>::view(&map_file(&file).map_err(Error::io(path))?, 0..length as usize);
        let is_diskann = words.len() >= 6 && u64::from(words[0]) | u64::from(words[1]) << 32 == length;
        if is_diskann && words[4..6] != [0, 0] {
            return Err(refuse("it has frozen points, as only a dynamic index does".into()));
        }
        if !is_diskann && words[0] as usize != rows {
            return Err(refuse(format!("it has {} vertices", words[0])));
        }
        let (mut lists, mut at) = (Vec::new(), if is_diskann { 6 } else { 2 + rows });
        for row in 0..rows {
            let count = words.get(if is_diskann { at } else { 2 + row }).map(|&count| count as usize);
            at += usize::from(is_diskann);
            let edges =
                count.filter(|&count| count <= MAX_DEGREE).and_then(|count| words.get(at..at + count));
            let edges = edges.filter(|edges| edges.iter().all(|&edge| (edge as usize) < rows));
            let edges = edges.ok_or_else(|| {
                refuse(format!(
                    "the edges of vertex {row} are cut short, out of range or more than {MAX_DEGREE}"
                ))
            })?;
            lists.push((at, edges.len()));
            at += edges.len();
        }
        // ParlayANN stores no start, and builds from vertex 0.
        let start = if is_diskann { words[3] } else { 0 };
        if at != words.len() || start as usize >= rows {
            return Err(refuse("it has more vertices or edges than they account for".into()));
        }
        Ok(Self { words, lists, start })
    }

    /// Whether the file at `path` has the layout of either program.
    pub(crate) fn is_file(path: &Path) -> bool {
        let mut head = [0; 8];
        let Ok((mut file, length)) = files::open(path) else { return false };
        let is_read = file.read_exact(&mut head).is_ok();
        let [rows, _]: [u32; 2] = bytemuck::cast(head);
        is_read && (u64::from_le_bytes(head) == length || Self::read(path, rows as usize).is_ok())
    }

    pub(crate) fn degree(&self) -> usize {
        self.lists.iter().map(|&(_, count)| count).max().unwrap_or(0).max(2)
    }

    /// The same graph between the nodes of `store`. Copies of a vector pool their edges.
    pub(crate) fn between_nodes(&self, store: &Store) -> Result<Graph> {
        let mut node_of = vec![0; self.lists.len()];
        (0..store.nodes() as u32)
            .for_each(|node| store.ids_of(node).iter().for_each(|&row| node_of[row as usize] = node));
        let mut edges = BufferMut::zeroed(store.nodes() * self.degree())?;
        edges.as_mut().fill(NO_EDGE);
        for (node, places) in (0..).zip(edges.as_mut().chunks_exact_mut(self.degree())) {
            let lists = store.ids_of(node).iter().map(|&row| self.lists[row as usize]);
            let mut held = 0;
            for target in
                lists.flat_map(|(at, count)| &self.words[at..at + count]).map(|&row| node_of[row as usize])
            {
                if held < places.len() && target != node && !places[..held].contains(&target) {
                    places[held] = target;
                    held += 1;
                }
            }
        }
        Ok(Graph { rows: edges.freeze(), degree: self.degree(), start: node_of[self.start as usize] })
    }
}

/// Writes the graph of a store whose ids start at 0.
pub(crate) fn export(store: &Store, graph: &Graph, path: &Path, format: GraphFormat) -> Result<()> {
    let (rows, start, graph) = (store.ids.len(), graph.start, graph.edges());
    let mut place_of = vec![(0, 0); rows];
    for node in 0..store.nodes() as u32 {
        store.ids_of(node).iter().zip(1..).for_each(|(&row, next)| place_of[row as usize] = (node, next));
    }
    let next_copy = |row: usize| store.ids_of(place_of[row].0).get(place_of[row].1).copied();
    let edges = |row: usize| {
        graph.neighbours(place_of[row].0).iter().map(|&node| store.ids_of(node)[0]).chain(next_copy(row))
    };
    let degrees: Vec<u32> = (0..rows)
        .map(|row| (degree(graph.row(place_of[row].0)) + next_copy(row).iter().count()) as u32)
        .collect();
    let most = degrees.iter().copied().max().unwrap_or(0);
    files::write_with(path, |file| {
        if format == GraphFormat::ParlayAnn {
            file.write_all(cast_slice(&[rows as u32, most]))?;
            file.write_all(cast_slice(&degrees))?;
        } else {
            let bytes = 24 + degrees.iter().map(|&degree| 4 + 4 * u64::from(degree)).sum::<u64>();
            file.write_all(cast_slice(&[
                bytes,
                u64::from(most) | u64::from(store.ids_of(start)[0]) << 32,
                0,
            ]))?;
        }
        (0..rows).try_for_each(|row| {
            let count = (format == GraphFormat::DiskAnn).then_some(degrees[row]);
            file.write_all(cast_slice(&count.into_iter().chain(edges(row)).collect::<Vec<_>>()))
        })
    })
}
