//! The pairs that calibration learns from. Each has a query, and a node on the very edge of that query's ball.
//!
//! A match further in is found more easily, so a width that holds on the edge holds for rings and for a maximum of results.

use rangeann_core::exact::ExactQuery;
use rangeann_core::{Progress, Result, Row, Vectors};
use rayon::prelude::*;

use super::slopes::{self, Balance};
use crate::ivf::geometry::{is_a_length, towards, turned};
use crate::ivf::{
    Batch, Family, Ivf, Limiter, Located, Manner, Pair, Position, Queries, Scorer, Width, quantile,
};
use crate::search::{Answers, Gather, Output, Quiet};

/// The nearest neighbours that are sought for each held-out row, and for each of the first `FULL_ROWS`.
pub(super) const NEAREST: usize = 6;
const NEAREST_OF_FULL: usize = 10;

/// The first so many rows are scanned exactly, the next are searched in all cells, and the others in rounds, each more
/// widely than any earlier pair has needed.
const EXACT_ROWS: usize = 32;
const ROWS_IN_ALL_CELLS: usize = 512;
const ROUND: usize = 4096;
const WIDER: u16 = Width::DOUBLING / 4;

/// So many rows have neighbours at every distance. The others have only those within the median distance of the nearest
/// one. That is cheap, and it is at small radii that pairs are scarce.
pub(super) const FULL_ROWS: usize = 2048;

/// The rounds of those others end once they have cost as much as searching all cells for so many rows, on a base of at least
/// this size. The width that loses k of n rows has a loss that varies by 1 / √k, and a search of text costs about the inverse
/// of its loss. So fewer rows make a search dearer on average, and at half as many some builds of text search twice as slowly as others.
const MOST_COST: u64 = 8192;
const LEAST_NODES: u64 = 1 << 16;

/// A base has few pairs that are much nearer than usual, and an isolated row has none. So queries are also planted between
/// a row and its neighbour, at one part in so many of their squared distance.
const PLANTED_AT: [u32; 6] = [2, 4, 8, 16, 64, 512];
const PLANTING_ROWS: usize = 6144;

/// From this one on they are near-copies. It is also turned to run as two random rows differ, and towards the mean.
const FIRST_NEAR_COPY: u32 = 16;

/// The queries that a pair stands for. A search must keep the recall for each kind, so it has quantiles of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// New rows like the base's. The pair is a held-out row and its neighbour.
    New,
    /// Changed copies of the base's rows.
    Planted,
    /// Rows of the base as they are. The pair is a row and itself, which only under ip can be on the edge.
    Own,
}

impl Kind {
    pub(super) const ALL: [Self; 3] = [Self::New, Self::Planted, Self::Own];
}

#[derive(Clone, Copy)]
pub(super) struct Case {
    pub(super) pair: Pair,
    pub(super) node: u32,
    pub(super) kind: Kind,
    pub(super) is_near_copy: bool,
    /// The held-out row that it comes from. Those of one row are no independent evidence.
    pub(super) row: usize,
    /// The matches that it stands for.
    pub(super) matches: usize,
}

impl Case {
    pub(super) fn squared_radius(&self) -> f64 {
        self.pair.query.ball.squared_radius
    }
}

pub(super) struct Sample {
    /// The first `FULL_ROWS`.
    pub(super) rows: Vectors<'static>,
    /// In the order of their rows.
    pub(super) cases: Vec<Case>,
    /// That of each held-out row, as [`Position`] has it.
    pub(super) remoteness: Vec<[f32; 3]>,
    /// For some of them, the squared radius at which each has its first match.
    pub(super) first_matches: Vec<f32>,
    /// For each row that was searched, the squared radius up to which its pairs stand for all its matches.
    pub(super) known_to: Vec<f32>,
}

struct Sampler<'a> {
    ivf: Ivf<'a>,
    scorer: &'a Scorer<'a>,
    nodes: &'a [u32],
    rows: &'a Vectors<'a>,
    located: &'a Located<'a>,
}

impl Sample {
    pub(super) fn draw(
        ivf: Ivf<'_>,
        nodes: &[u32],
        scorer: &Scorer<'_>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let rows = &ivf.store.select(nodes.iter().copied());
        let located = &Located::new(ivf.cells, rows);
        let sampler = Sampler { ivf, scorer, nodes, rows, located };
        let (neighbours, radius) = sampler.nearest(&Quiet(progress))?;
        let further = ivf.further(located, neighbours.len().min(FULL_ROWS));
        let of_row = |(row, neighbours): (usize, &Vec<u32>)| {
            let own = (!is_a_length(ivf.store.metric)).then_some(nodes[row]);
            let further = further.get(row).into_iter().flatten().copied();
            let further = further.filter(|(node, _)| *node != nodes[row] && !neighbours.contains(node));
            let mut cases =
                sampler.real(row, neighbours.iter().copied().chain(own).map(|node| (node, 1)).chain(further));
            let neighbour = neighbours.iter().take(3).cycle().nth(row % 3).filter(|_| row < PLANTING_ROWS);
            cases.extend(
                neighbour
                    .map(|&neighbour| sampler.planted(row, neighbour))
                    .transpose()?
                    .into_iter()
                    .flatten(),
            );
            Ok(cases)
        };
        let cases: Vec<_> = neighbours.par_iter().enumerate().map(of_row).collect::<Result<_>>()?;
        let remoteness = (0..rows.len()).map(|row| located.position(row, 0.0).remoteness).collect();
        let first_match = |own: &Vec<Case>| {
            let new = own.iter().filter(|case| case.kind == Kind::New);
            new.map(|case| case.squared_radius() as f32).fold(f32::MAX, f32::min)
        };
        let first_matches = cases.iter().take(FULL_ROWS).map(first_match).collect();
        let known_to = |(row, own): (usize, &Vec<u32>)| match own.get(NEAREST - 1) {
            _ if row < FULL_ROWS => f32::INFINITY,
            Some(&last) => (located.position(row, sampler.distance(rows, row, last)).ball.squared_radius
                as f32)
                .next_down(),
            None => located.position(row, radius).ball.squared_radius as f32,
        };
        let known_to = neighbours.iter().enumerate().map(known_to).collect();
        let rows = rows.select(0..neighbours.len().min(FULL_ROWS));
        Ok(Self { rows, cases: cases.concat(), remoteness, first_matches, known_to })
    }
}

impl Sampler<'_> {
    fn distance(&self, queries: &Vectors<'_>, query: usize, node: u32) -> f64 {
        let store = self.ivf.store;
        ExactQuery::of(store.metric, store.element, queries.row(query)).distance(store.row(node)).into()
    }

    fn pair(
        &self,
        (queries, located): (&Vectors<'_>, &Located<'_>),
        (query, scores): (usize, &mut Vec<i32>),
        node: u32,
    ) -> Option<Pair> {
        let distance = Some(self.distance(queries, query, node)).filter(|distance| distance.is_finite())?;
        self.scorer.pair(located.position(query, distance), (located.code(query), scores), node)
    }

    /// Each of the `neighbours` comes with the matches that it stands for.
    fn real(&self, row: usize, neighbours: impl Iterator<Item = (u32, usize)>) -> Vec<Case> {
        let mut scores = Vec::new();
        let pairs = neighbours.filter_map(|(node, matches)| {
            let kind = if node == self.nodes[row] { Kind::Own } else { Kind::New };
            let pair = self.pair((self.rows, self.located), (row, &mut scores), node)?;
            Some(Case { pair, node, kind, is_near_copy: false, row, matches })
        });
        pairs.collect()
    }

    /// Queries between `row` and its `neighbour`. Each is paired with the neighbour, but a near-copy with the row, since any
    /// row may be copied and a neighbour is seldom an outlier.
    fn planted(&self, row: usize, neighbour: u32) -> Result<Vec<Case>> {
        let (store, (mut values, mut targets)) = (self.ivf.store, (Vec::new(), Vec::new()));
        let floats = |row: Row<'_>| row.as_floats(&mut Vec::new()).to_vec();
        let [own, first, second] =
            [0, 1, 2].map(|after| floats(self.rows.row((row + after) % self.rows.len())));
        let (other, mean) =
            (floats(store.row(neighbour)), towards(store.metric, &own, &self.ivf.cells.pca.mean, 1.0));
        for parts in PLANTED_AT {
            let is_near_copy = parts >= FIRST_NEAR_COPY && is_a_length(store.metric);
            let (node, from, to) =
                if is_near_copy { (self.nodes[row], &own, &other) } else { (neighbour, &other, &own) };
            let moved = towards(store.metric, from, to, f64::from(parts).sqrt().recip());
            let ways = [[&first[..], &second[..]], [&own[..], &mean[..]]].into_iter();
            let turned = Vec::from_iter(
                ways.filter(|_| is_near_copy && parts == FIRST_NEAR_COPY)
                    .map(|way| turned(from, &moved, way)),
            );
            for query in turned.into_iter().chain([moved]).filter(|query| query.iter().any(|&x| x != 0.0)) {
                values.extend(query);
                targets.push((node, is_near_copy));
            }
        }
        // Halfway to a random row, a query is about as near to two distant parts of the base.
        values.extend(towards(store.metric, &own, &first, 0.5));
        targets.push((neighbour, false));
        let queries = Vectors::new(values, store.dim)?;
        let located = Located::new(self.ivf.cells, &queries);
        let case = |(query, (node, is_near_copy))| {
            let pair = self.pair((&queries, &located), (query, &mut Vec::new()), node)?;
            Some(Case { pair, node, kind: Kind::Planted, is_near_copy, row, matches: 1 })
        };
        Ok(targets.into_iter().enumerate().filter_map(case).collect())
    }

    /// The nearest other nodes of as many rows as the cost allows, and the radius of the rows past `FULL_ROWS`. What this
    /// search misses, calibration would never see.
    fn nearest(&self, progress: &dyn Progress) -> Result<(Vec<Vec<u32>>, f64)> {
        let (family, count) = (&Family::of(self.ivf), self.nodes.len());
        let most = MOST_COST * family.cost_of_all_cells() * LEAST_NODES.div_ceil(family.nodes() as u64);
        let (mut all, mut pairs, mut cost, mut radius) =
            (Vec::<Vec<u32>>::new(), Vec::<Pair>::new(), 0, f64::MAX);
        // So wide a search may read most rows twice, in their own cells and as spills.
        let mut are_cells_dear = false;
        let ends = [EXACT_ROWS, ROWS_IN_ALL_CELLS].into_iter().chain((FULL_ROWS..).step_by(ROUND));
        for end in ends.map(|end| end.min(count)) {
            if all.len() == count || cost > most {
                break;
            }
            if all.len() == FULL_ROWS {
                let first =
                    |(row, own): (usize, &Vec<u32>)| Some(self.distance(self.rows, row, *own.first()?));
                radius = quantile(all.iter().enumerate().filter_map(first).collect(), 0.5).unwrap_or(radius);
            }
            let (first, rows) = (all.len(), self.rows.slice(all.len()..end));
            let wanted = if end > FULL_ROWS { NEAREST } else { NEAREST_OF_FULL };
            let gather = &Gather::new(Output::Nodes, Some(wanted + 1), None, progress);
            let queries =
                &Queries::new(&rows, vec![radius; rows.len()], None).shrink(family, Some(wanted), gather)?;
            let (ids, mut answers) = (Vec::from_iter(0..rows.len() as u32), Answers::new(rows.len()));
            let batch = Batch { family, queries, without: None, gather };
            let slopes = slopes::fit(&Vec::from_iter(&pairs), (slopes::FIRST, Balance::FOR_RANGE), None);
            let widest = pairs.iter().fold(Width::UNIT, |widest, pair| pair.least_width(&slopes, widest));
            let is_in_all_cells = end <= ROWS_IN_ALL_CELLS || are_cells_dear;
            let limiter = |_, query: &Position| match is_in_all_cells {
                true => Some(query.limits_in_all_cells(&slopes, widest)),
                false => Some(query.limits(&slopes, widest.plus(WIDER))),
            };
            let manner = if is_in_all_cells { Manner::InAllCells } else { Manner::Usual };
            let limiter = (end > EXACT_ROWS).then_some(&limiter as Limiter<'_>);
            let spent = batch.search_or_scan(&ids, (limiter, manner), &mut answers)?;
            cost += if end > FULL_ROWS { spent } else { 0 };
            are_cells_dear |= !is_in_all_cells && spent > family.cost_of_all_cells() * ids.len() as u64;
            let others = |(query, &node): (u32, &u32)| {
                Vec::from_iter(
                    answers.get(query).iter().map(|found| found.id()).filter(|&other| other != node),
                )
            };
            all.extend((0..).zip(&self.nodes[first..end]).map(others));
            let new = (first..end.min(FULL_ROWS))
                .into_par_iter()
                .flat_map_iter(|row| self.real(row, all[row].iter().map(|&node| (node, 1))));
            pairs.par_extend(new.map(|case| case.pair));
        }
        Ok((all, radius))
    }
}
