//! Makes groups from all the pairs that a join finds.

use rangeann_core::{Aligned, Error, Metric, Neighbor, Progress, Result, Rows, ensure};
use rayon::prelude::*;

use super::components::{Components, excess_width};
use super::join::{Join, Joined, PairSink, Queries, between_copies, distance};
use super::keepers::Keepers;
use super::options::{DedupOptions, Grouping};
use super::ranks::Ranks;
use crate::search::{Calibration, SearchOptions};
use crate::segment::{BuildOptions, Segment};
use crate::store::Store;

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

impl Duplicates {
    /// `members` are rows in any order, each with its group and the distance to that.
    pub(super) fn new(
        mut members: Vec<(u32, Neighbor)>,
        is_kept: Vec<bool>,
        Joined { pairs, zero_rows, calibration }: Joined,
    ) -> Self {
        let mut groups = Vec::from_iter(members.iter().map(|(_, group)| group.id()));
        groups.sort_unstable();
        members.sort_unstable();
        let sizes = groups.chunk_by(u32::eq).map(<[u32]>::len);
        Self {
            rows: members.iter().map(|&(row, group)| (row, group.id())).collect(),
            distances: members.iter().map(|(_, group)| group.distance()).collect(),
            is_kept,
            groups: sizes.clone().count(),
            largest_group: sizes.max().unwrap_or(0),
            wide_groups: Vec::new(),
            zero_rows,
            pairs,
            has_crowds: false,
            calibration,
        }
    }

    /// The answer where `base` has nothing to be compared with.
    fn none(base: &dyn Rows, metric: Metric, radius: f64, options: &SearchOptions) -> Result<Self> {
        const BLOCK: usize = 4096;
        let zeros =
            |first| Ok(base.read_checked(first..base.count().min(first + BLOCK))?.zero_rows(metric).count());
        let zero_rows = (0..base.count()).step_by(BLOCK).map(zeros).sum::<Result<_>>()?;
        let calibration = Calibration::new(radius.into(), None, options.recall, &[]);
        Ok(Self::new(Vec::new(), vec![true; base.count()], Joined { pairs: 0, zero_rows, calibration }))
    }
}

/// The settings of a join of two `sets`, unless it cannot be made.
pub(super) fn search_options(
    sets: [&dyn Rows; 2],
    metric: Metric,
    radius: f64,
    options: &DedupOptions,
) -> Result<SearchOptions> {
    let search = SearchOptions { recall: options.recall, ..SearchOptions::default() };
    search.check().and(metric.check_radius(radius))?;
    if !options.allow_rounding {
        sets[0].rounding().check(sets[1].rounding(), metric, radius.into())?;
    }
    Ok(search)
}

pub(super) fn within(
    base: &dyn Rows,
    metric: Metric,
    radius: f64,
    options: &DedupOptions,
    sink: Option<PairSink<'_>>,
    progress: &dyn Progress,
) -> Result<Duplicates> {
    let (search, ranks) = (
        &search_options([base; 2], metric, radius, options)?,
        Ranks::new(base, options.preferences.as_deref())?,
    );
    if base.count() == 0 {
        return Duplicates::none(base, metric, radius, search);
    }
    let segment = &Segment::build(base, metric, &BuildOptions::default(), progress)?;
    let (store, order) = (&segment.store, ranks.order(&segment.store));
    let mut places = vec![0; order.len()];
    (0..).zip(&order).for_each(|(place, &node)| places[node as usize] = place);
    let (heads, joined) = if options.grouping == Grouping::Keepers {
        let (join, mut keepers) = (
            Join::new((segment, Queries::Nodes(&order)), (radius, search), sink, progress)?,
            Keepers::new(places),
        );
        let joined = join.run(&mut |place, matches| keepers.decide(place, matches))?;
        (keepers.finish(&order), joined)
    } else {
        // Nodes that are near in number are near in space, and share the cells that they read.
        let (nodes, mut components) = (Vec::from_iter(0..order.len() as u32), Components::new(places));
        let join = Join::new((segment, Queries::Nodes(&nodes)), (radius, search), sink, progress)?;
        let joined = join.run(&mut |node, matches| components.link(node as u32, matches))?;
        (components.finish(store), joined)
    };

    let groups = groups_of(store, &heads, radius);
    let mut members = Vec::new();
    for nodes in &groups {
        let (head, group) = (nodes[0], ranks.leader(store, nodes[0]));
        // Under ip a keeper's copies may be out of its reach, and then they stay.
        let has_copies =
            options.grouping == Grouping::Components || between_copies(store, head, radius).is_some();
        let (own, to_itself) = (
            store.ids_of(head).iter().filter(|&&row| has_copies || row == group),
            distance(store, head, head),
        );
        members.extend(own.map(|&row| (row, Neighbor::new(to_itself, group))));
        for (&node, found) in nodes.iter().filter_map(|node| Some((node, heads[*node as usize]?))) {
            members.extend(store.ids_of(node).iter().map(|&row| (row, found.with_id(group))));
        }
    }
    let mut is_kept = vec![true; base.count()];
    members.iter().for_each(|&(row, group)| is_kept[row as usize - base.first_id()] = row == group.id());
    let mut found = Duplicates::new(members, is_kept, joined);
    if options.grouping == Grouping::Components {
        let wide =
            |nodes: &Vec<u32>| Some((ranks.leader(store, nodes[0]), excess_width(store, nodes, radius)?));
        found.wide_groups = groups.par_iter().filter(|nodes| nodes.len() > 2).filter_map(wide).collect();
        found.wide_groups.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
    }
    Ok(found)
}

/// The nodes of each group that has more than one row, with its head first. `heads` has that of every other node.
fn groups_of(store: &Store, heads: &[Option<Neighbor>], radius: f64) -> Vec<Vec<u32>> {
    let head = |node: u32| heads[node as usize].map_or(node, Neighbor::id);
    let mut nodes = Vec::from_iter(0..heads.len() as u32);
    nodes.par_sort_unstable_by_key(|&node| (head(node), node != head(node), node));
    let is_group = |nodes: &&[u32]| nodes.len() > 1 || between_copies(store, nodes[0], radius).is_some();
    nodes.chunk_by(|&a, &b| head(a) == head(b)).filter(is_group).map(<[u32]>::to_vec).collect()
}

pub(super) fn against(
    base: &dyn Rows,
    reference: &dyn Rows,
    metric: Metric,
    radius: f64,
    options: &DedupOptions,
    sink: Option<PairSink<'_>>,
    progress: &dyn Progress,
) -> Result<Duplicates> {
    ensure!(
        options.preferences.is_none(),
        "against a reference set every duplicate goes, so no row can be preferred"
    );
    let search = &search_options([base, reference], metric, radius, options)?;
    if base.count() == 0 || reference.count() == 0 {
        return Duplicates::none(base, metric, radius, search);
    }
    if base.dim() != reference.dim() {
        return Err(Error::DimensionMismatch { base: reference.dim(), queries: base.dim() });
    }
    let base = &Aligned::new(base, reference.columns())?;
    let segment = &Segment::build(reference, metric, &BuildOptions::default(), progress)?;
    let (mut members, mut is_kept) = (Vec::new(), vec![true; base.count()]);
    let joined = Join::new((segment, Queries::Rows(base)), (radius, search), sink, progress)?.run(
        &mut |row, matches| {
            let nearest = matches.iter().map(|node| node.with_id(segment.store.ids_of(node.id())[0])).min();
            members.extend(nearest.map(|nearest| ((base.first_id() + row) as u32, nearest)));
            is_kept[row] = nearest.is_none();
        },
    )?;
    Ok(Duplicates::new(members, is_kept, joined))
}
