//! How a search finds the thresholds of each query.

use std::sync::Arc;

use rangeann_core::pca::Summary;

use super::cells::Cells;
use super::centroids::Nearest;
use super::thresholds::{Limits, Standing, reach_of};
use crate::search::{Height, INNER_REACH, Ladders, Rule, Setting, Table, floor_loss};

#[derive(Clone)]
pub(crate) enum Plan {
    Exact,
    /// One rule for all queries.
    Fixed(Rule),
    /// The same, from a calibration file of version 1.
    Legacy(Rule),
    Tabled(Arc<Table>, Setting),
}

impl Plan {
    pub(crate) fn is_exact(&self) -> bool {
        matches!(self, Self::Exact)
    }

    pub(crate) fn skips_spills(&self) -> bool {
        match self {
            Self::Exact => true,
            Self::Fixed(rule) | Self::Legacy(rule) => rule.skips_spills,
            Self::Tabled(_, setting) => setting.skips_spills,
        }
    }

    /// Whether the points of `cells` are filtered by their binary codes.
    pub(crate) fn goes_by_binary(&self, cells: &Cells) -> bool {
        match self {
            Self::Exact => false,
            _ if !cells.has_point_codes() => true,
            Self::Fixed(rule) | Self::Legacy(rule) => rule.binary_margin.is_some(),
            Self::Tabled(table, _) => table.has_binary_filter,
        }
    }

    #[inline]
    pub(crate) fn standing(&self, cells: &Cells, nearest: Nearest, query: &Summary, radius: f64) -> Standing {
        let rule = match self {
            Self::Legacy(rule) => rule,
            Self::Fixed(_) => return Standing::new(cells, nearest, query, radius).for_a_band(),
            _ => return Standing::new(cells, nearest, query, radius),
        };
        // The rules of version 1 measure from the nearest coarse cell.
        let standing =
            Standing::new(cells, Nearest { last_coarse: nearest.best_coarse, ..nearest }, query, radius);
        standing.reaching(reach_of(
            &cells.pca,
            query,
            rule.least_radius.map_or(radius, |least| least.max(radius)),
        ))
    }

    pub(crate) fn limiter(&self) -> Limiter {
        match self {
            Self::Exact => Limiter::fixed(Rule::open(true)),
            Self::Fixed(rule) | Self::Legacy(rule) => Limiter::fixed(*rule),
            Self::Tabled(table, setting) => {
                let inner = Cautious::new(setting.inner_loss, setting.skips_spills);
                Limiter { inner: Some(inner), ..Limiter::without_inner(table, setting) }
            }
        }
    }
}

/// The cautious rules of one loss. It keeps the last one, since most queries ask for the same.
#[derive(Clone)]
pub(crate) struct Cautious {
    height: Height,
    skips_spills: bool,
    last: (f64, Rule),
}

impl Cautious {
    pub(crate) fn new(loss: f64, skips_spills: bool) -> Self {
        Self { height: Height::of(loss), skips_spills, last: (f64::NAN, Rule::open(skips_spills)) }
    }

    /// The limits of a query whose cells are chosen for `reach`.
    #[inline]
    pub(crate) fn limits(&mut self, ladders: &Ladders, query: &Standing, reach: f64) -> Limits {
        let reach = reach.max(ladders.least_reach());
        if reach != self.last.0 {
            let rung = ladders.rung(reach, self.height, self.skips_spills);
            self.last =
                (reach, rung.map_or(Rule::open(self.skips_spills), |rung| rung.rule(self.skips_spills)));
        }
        let rule = &self.last.1;
        Limits { point: query.point_threshold(rule.point_raise), ..query.reaching(reach).limits(rule) }
    }
}

/// Gives each query its limits.
#[derive(Clone)]
pub(crate) struct Limiter {
    /// The rule that all queries share, if there is one.
    shared: Option<Rule>,
    /// With a shared rule these are its floor.
    cautious: Option<(Arc<Table>, Cautious)>,
    /// For the matches within a quarter of the radius, or under ip for a row's match with itself.
    inner: Option<Cautious>,
}

impl Limiter {
    fn fixed(rule: Rule) -> Self {
        Self { shared: Some(rule), cautious: None, inner: None }
    }

    /// The limits that narrow as the loss of `setting` grows.
    pub(crate) fn without_inner(table: &Arc<Table>, setting: &Setting) -> Self {
        let rung = setting.is_typical.then(|| table.rung(setting)).flatten();
        let loss = if rung.is_some() { floor_loss(setting.loss) } else { setting.loss };
        Self {
            shared: rung.map(|rung| rung.rule(setting.skips_spills)),
            cautious: Some((Arc::clone(table), Cautious::new(loss, setting.skips_spills))),
            inner: None,
        }
    }

    #[inline]
    pub(crate) fn limits(&mut self, query: &Standing) -> Limits {
        let shared = self.shared.as_ref().map(|rule| query.limits(rule));
        let Some((table, cautious)) = &mut self.cautious else { return shared.unwrap_or_default() };
        let cautious = cautious.limits(&table.cautious, query, query.reach);
        let in_full = Some(query.nearest.kth_cell);
        let limits = Limits { in_full, ..shared.map_or(cautious, |shared| shared.with(cautious)) };
        let Some(inner) = &mut self.inner else { return limits };
        match query.own_reach {
            Some(reach) => match table.own.0.last() {
                Some(last) => limits.with(inner.limits(&table.own, query, reach.min(last.reach.into()))),
                None => limits,
            },
            None if query.is_ip => limits,
            None => {
                let reach = INNER_REACH * query.reach;
                let stepped = query.allowing(table, reach, limits.point);
                limits.with(inner.limits(&table.cautious, query, reach)).with(stepped)
            }
        }
    }
}
