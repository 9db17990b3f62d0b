//! The rows that some segments still have, and new ones after them, as the base of one segment.

use std::ops::Range;

use rangeann_core::{Columns, Element, Result, Rounding, Rows, Vectors};

use super::Segment;
use crate::store::{IdSet, Ids, Source};

/// Rows that are being added.
#[derive(Clone, Copy)]
pub(crate) struct NewRows<'a> {
    pub(crate) rows: &'a dyn Rows,
    pub(crate) labels: Option<&'a [String]>,
    pub(crate) first_id: usize,
}

/// In the order of their ids.
pub(crate) struct Merged<'a> {
    /// Each with the end of its rows.
    segments: Vec<(&'a Segment, usize)>,
    /// The node of each of their rows.
    nodes: Vec<u32>,
    /// The bytes of each, unless some are to be widened.
    held: Vec<&'a [u8]>,
    new: Option<NewRows<'a>>,
    ids: Vec<u32>,
    /// One that holds all their types, which changes no distance.
    element: Element,
    dim: usize,
}

impl<'a> Merged<'a> {
    pub(crate) fn new(segments: &[&'a Segment], removed: &IdSet, new: Option<NewRows<'a>>) -> Result<Self> {
        let (mut ends, mut nodes, mut ids) = (Vec::new(), Vec::new(), Vec::new());
        for &segment in segments {
            // Fresh checksums would hide any damage.
            segment.inspect()?;
            let kept = segment.header.span().map(|id| id as u32).filter(|&id| !removed.contains(id));
            for (id, node) in kept.filter_map(|id| Some((id, segment.store.node_of(id)?))) {
                ids.push(id);
                nodes.push(node);
            }
            ends.push((segment, nodes.len()));
        }
        ids.extend(new.iter().flat_map(|new| new.first_id as u32..(new.first_id + new.rows.count()) as u32));
        let sources =
            segments.iter().map(|segment| &segment.store as &dyn Rows).chain(new.map(|new| new.rows));
        let shapes = sources.map(|source| (source.element(), source.dim()));
        let shape = shapes.reduce(|a, b| (a.0.with(b.0), a.1));
        let (element, dim) = shape.unwrap_or((Element::F32, 1));
        let mut merged = Self { segments: ends, nodes, held: Vec::new(), new, ids, element, dim };
        if segments.iter().all(|segment| segment.store.element == element) {
            let each = merged
                .stored()
                .flat_map(|(own, nodes)| nodes.iter().map(|&node| own.store.row(node).bytes()));
            merged.held = each.collect();
        }
        Ok(merged)
    }

    pub(crate) fn source(&self) -> Source<'_> {
        Source { rows: self, ids: Ids::Listed(&self.ids), held: &self.held, coded: 0 }
    }

    /// Each segment, with the node of each of its rows.
    pub(super) fn stored(&self) -> impl Iterator<Item = (&'a Segment, &[u32])> {
        let starts = std::iter::once(0).chain(self.segments.iter().map(|&(_, end)| end));
        self.segments.iter().zip(starts).map(|(&(segment, end), start)| (segment, &self.nodes[start..end]))
    }

    /// Marks a `segment` of these rows as merged, and gives them their labels if any has one.
    pub(crate) fn finish(&self, mut segment: Segment) -> Result<Segment> {
        // Compacting an index that never changed only gives it a calibration.
        let is_as_built = |own: &Segment| !own.header.is_merged && own.header.shape.rows == self.ids.len();
        segment.header.is_merged =
            self.new.is_some() || !matches!(self.segments[..], [(only, _)] if is_as_built(only));
        let new = self.new.and_then(|new| new.labels);
        if new.is_none() && self.segments.iter().all(|(own, _)| own.labels.is_none()) {
            return Ok(segment);
        }
        let (span, mut ids) = (segment.header.span(), self.ids.iter().map(|&id| id as usize).peekable());
        let mut labels = vec![String::new(); span.len()];
        for (own, _) in &self.segments {
            for (id, label) in own.header.span().zip(own.labels_or_numbers()?) {
                if ids.next_if_eq(&id).is_some() {
                    labels[id - span.start] = label;
                }
            }
        }
        ids.zip(new.unwrap_or_default()).for_each(|(id, label)| labels[id - span.start] = label.clone());
        segment.set_labels(&labels)?;
        if self.segments.iter().any(|(own, _)| own.header.label_kind.is_some_and(|kind| !kind.are_integers)) {
            segment.keep_labels_as_text();
        }
        Ok(segment)
    }

    /// `read` gives some of the new rows, counting from the first of those.
    fn gather(
        &self,
        rows: Range<usize>,
        read: impl Fn(&'a dyn Rows, Range<usize>) -> Result<Vectors<'a>>,
    ) -> Result<Vectors<'_>> {
        let old = self.nodes.len();
        let new = self
            .new
            .filter(|_| rows.end > old)
            .map(|new| read(new.rows, rows.start.max(old) - old..rows.end - old));
        let new = match new.transpose()? {
            Some(new) if rows.start >= old && new.element() == self.element => return Ok(new),
            new => new,
        };
        let stored = |row: usize| {
            let (segment, _) = self.segments[self.segments.partition_point(|&(_, end)| end <= row)];
            segment.store.row(self.nodes[row])
        };
        let sources = (rows.start..rows.end.min(old))
            .map(stored)
            .chain(new.iter().flat_map(|new| (0..new.len()).map(|row| new.row(row))));
        Ok(Vectors::gather(self.element, (rows.len(), self.dim), sources))
    }
}

impl Rows for Merged<'_> {
    fn count(&self) -> usize {
        self.ids.len()
    }

    fn dim(&self) -> usize {
        self.dim
    }

    fn element(&self) -> Element {
        self.element
    }

    fn read(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        self.gather(rows, |new, rows| new.read(rows))
    }

    /// Stored rows have been checked, and a new one is named as its own source counts it.
    fn read_checked(&self, rows: Range<usize>) -> Result<Vectors<'_>> {
        self.gather(rows, |new, rows| new.read_checked(rows))
    }

    fn origin(&self) -> String {
        self.new.map_or("the index".into(), |new| new.rows.origin())
    }

    fn columns(&self) -> Option<&Columns> {
        let stored = self.segments.iter().find_map(|(segment, _)| segment.header.columns.as_deref());
        stored.or_else(|| self.new?.rows.columns())
    }

    fn rounding(&self) -> Rounding {
        let stored = self.segments.iter().filter_map(|(segment, _)| segment.header.rounding);
        stored.chain(self.new.map(|new| new.rows.rounding())).fold(Rounding::default(), Rounding::with)
    }
}
