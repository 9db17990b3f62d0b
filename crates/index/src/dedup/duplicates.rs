//! What a deduplication has found.

use rangeann_core::exact::ExactQuery;
use rangeann_core::{Metric, Neighbor, Result, Rows};

use super::join::{Job, Joined};
use crate::search::Calibration;

/// The groups of rows that a deduplication found.
#[derive(Debug)]
#[non_exhaustive]
pub struct Duplicates {
    /// Each row that is in a group, in order, with the row that names the group. That row is listed too, unless
    /// it is of a reference set.
    pub rows: Vec<(u32, u32)>,
    /// For each of `rows`, the distance between the two.
    pub distances: Vec<f32>,
    /// For each row of the base, whether it stays: it is in no group, or names its own.
    pub is_kept: Vec<bool>,
    /// The number of groups.
    pub groups: usize,
    /// The most of `rows` that one group has.
    pub largest_group: usize,
    /// The components that are wider than twice the radius, widest first: the row that names each, and the distance
    /// between two of its rows. In a group of over 128 distinct vectors, another two may be further apart.
    pub wide_groups: Vec<(u32, f32)>,
    /// Under cosine, the rows of zeros. They match nothing, so they stay.
    pub zero_rows: usize,
    /// Pairs of rows found.
    pub pairs: u64,
    /// Some rows have so many near-copies that their pairs were not listed, so `pairs` is only a lower bound.
    pub has_crowds: bool,
    /// The settings of the join, with the share of the pairs that it expects to have found.
    pub calibration: Calibration,
}

/// The groups among some rows, which are numbered from 0.
pub(super) struct Heads {
    /// For each row that goes, the *head* that names its group, with the distance to that.
    pub(super) heads: Vec<Option<Neighbor>>,
    /// The heads of the groups that are too wide, with their widths.
    pub(super) wide: Vec<Neighbor>,
    pub(super) joined: Joined,
}

impl Heads {
    pub(super) fn none(rows: usize) -> Self {
        Self { heads: vec![None; rows], wide: Vec::new(), joined: Joined::default() }
    }

    /// Takes in what was found for some `rows`, whose heads are among `others`. Of two heads a row keeps the nearer.
    pub(super) fn take(&mut self, found: Self, [rows, others]: [&[u32]; 2]) {
        let renumbered = |head: Neighbor| head.with_id(others[head.id() as usize]);
        for (&row, head) in rows.iter().zip(found.heads) {
            head.into_iter().for_each(|head| self.offer(row, renumbered(head)));
        }
        self.wide.extend(found.wide.into_iter().map(renumbered));
        self.joined.add(found.joined);
    }

    pub(super) fn offer(&mut self, row: u32, head: Neighbor) {
        let known = &mut self.heads[row as usize];
        *known = Some(known.map_or(head, |known| known.min(head)));
    }
}

impl Duplicates {
    pub(super) fn new(
        job: Job<'_>,
        Heads { heads, mut wide, joined }: Heads,
        (base, reference): (&dyn Rows, Option<&dyn Rows>),
    ) -> Result<Self> {
        const BLOCK: usize = 4096;
        let other = reference.unwrap_or(base);
        let (first, first_head, mut sizes) =
            (base.first_id() as u32, other.first_id() as u32, vec![0u32; other.count()]);
        heads.iter().flatten().for_each(|head| sizes[head.id() as usize] += 1);
        let (mut rows, mut distances) = (Vec::new(), Vec::new());
        for (row, &head) in heads.iter().enumerate() {
            let head = match head {
                Some(head) => head,
                None if reference.is_none() && sizes[row] > 0 => {
                    Neighbor::new(to_itself(job.metric, base, row)?, row as u32)
                }
                None => continue,
            };
            rows.push((first + row as u32, first_head + head.id()));
            distances.push(head.distance());
        }
        wide.sort_by(|a, b| b.distance().total_cmp(&a.distance()).then(a.id().cmp(&b.id())));
        // With nothing to compare them with, the rows have not been checked yet.
        let unread = if job.metric == Metric::Cosine || other.count() == 0 { base.count() } else { 0 };
        let zeros =
            |first| Ok(base.read_checked(first..unread.min(first + BLOCK))?.zero_rows(job.metric).count());
        let largest = sizes.iter().max().filter(|&&size| size > 0);
        Ok(Self {
            rows,
            distances,
            is_kept: heads.iter().map(Option::is_none).collect(),
            groups: sizes.iter().filter(|&&size| size > 0).count(),
            largest_group: largest.map_or(0, |&size| size as usize + usize::from(reference.is_none())),
            wide_groups: wide.iter().map(|head| (first + head.id(), head.distance())).collect(),
            zero_rows: (0..unread).step_by(BLOCK).map(zeros).sum::<Result<_>>()?,
            pairs: joined.pairs,
            has_crowds: joined.has_crowds,
            calibration: Calibration::new(
                job.radius.into(),
                None,
                job.options.recall,
                joined.outcome.as_slice(),
            ),
        })
    }
}

fn to_itself(metric: Metric, base: &dyn Rows, row: usize) -> Result<f32> {
    if metric != Metric::Ip {
        return Ok(0.0);
    }
    let own = base.read(row..row + 1)?;
    Ok(ExactQuery::of(metric, own.element(), own.row(0)).distance(own.row(0)))
}
