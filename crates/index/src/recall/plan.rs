//! The loss that each group of queries may have, and from that the width of each query.

use std::sync::Arc;

use super::table::{ForNearest, Group, Preset, Table, level_for};
use crate::ivf::{Limits, Position, Slopes, Width};
use crate::search::Tuning;

/// The share of the allowed loss that a search aims at. The table's loss is an expected one, and the rest is room for the
/// luck of its sample and of the batch: at this aim, 10 allowed misses are exceeded by a fifth once in a hundred times.
pub(super) const AIM: f64 = 0.6;

/// A batch in which so many queries match should miss at most so many times what is allowed.
const LEAST_MATCHED: usize = 1000;
const MOST_EXCESS: f64 = 1.2;

/// The matches that a search is for.
#[derive(Clone, Copy)]
pub(super) enum Wanted {
    /// Those that a filter, a ring or a maximum leaves, which may all lie on the edge.
    Some,
    All,
    /// So many of the nearest nodes, at any distance.
    Nearest(usize),
}

#[derive(Clone)]
pub(crate) struct Plan {
    pub(super) table: Arc<Table>,
    wants_all: bool,
    /// The place of the table's preset for the nearest, if its queries go by one.
    nearest: Option<usize>,
    /// That of the table's losses at which each group keeps the recall by itself.
    level: usize,
    /// The level of each group. It is empty while they all have that one.
    levels: Vec<usize>,
    /// What an audit has added to every width.
    more: u16,
    /// Whether an audit will check it. If not, a query outside all zones is answered as an audit would answer it.
    pub(super) is_audited: bool,
}

/// What some queries of one group have found.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub(super) queries: usize,
    /// Those that have a match, and their matches.
    pub(super) matched: usize,
    pub(super) matches: usize,
}

impl Counts {
    pub(super) fn total(groups: &[Self]) -> Self {
        let sum = |count: fn(&Self) -> usize| groups.iter().map(count).sum();
        Self {
            queries: sum(|own| own.queries),
            matched: sum(|own| own.matched),
            matches: sum(|own| own.matches),
        }
    }
}

impl Plan {
    /// Each group keeps the `recall` by itself, unless settings are `given` that an earlier batch ended with.
    pub(super) fn new(table: &Arc<Table>, recall: f64, given: Option<&Tuning>, wanted: Wanted) -> Self {
        let level = level_for(AIM * (1.0 - recall));
        let given = given.filter(|given| given.levels.len() == table.groups().len());
        let serves = |own: &ForNearest| {
            matches!(wanted, Wanted::Nearest(depth) if depth <= own.depth) && level < own.preset.widths.len()
        };
        Self {
            table: Arc::clone(table),
            wants_all: matches!(wanted, Wanted::All),
            nearest: table.nearest.iter().position(serves),
            level,
            levels: given.map(|given| given.levels.clone()).unwrap_or_default(),
            more: given.map_or(0, |given| given.more),
            is_audited: given.is_some(),
        }
    }

    /// What a later search needs to go as this one does.
    pub(super) fn tuning(&self) -> Tuning {
        Tuning { levels: self.levels.clone(), more: self.more, ..Tuning::default() }
    }

    fn for_nearest(&self) -> Option<&ForNearest> {
        self.table.nearest.get(self.nearest?)
    }

    /// The nodes that a query's radius must hold, if it goes by a preset for the nearest.
    pub(crate) fn depth(&self) -> Option<usize> {
        Some(self.for_nearest()?.depth)
    }

    #[inline]
    fn preset(&self, group: Group, squared_radius: f32) -> Option<&Preset> {
        match self.for_nearest() {
            Some(own) => own.preset_in(group).filter(|_| self.is_audited || squared_radius <= own.usual_to),
            None => self.wants_all.then(|| self.table.ball_for(group, squared_radius, self.level))?,
        }
    }

    /// Whether any query of `group` may go by a preset.
    pub(super) fn has_preset_in(&self, group: Group) -> bool {
        self.preset(group, f32::MIN).is_some()
    }

    /// The same, where each group has this `loss`.
    pub(super) fn losing(&self, loss: f64) -> Self {
        Self { levels: vec![level_for(loss); self.table.groups().len()], ..self.clone() }
    }

    /// Sets the levels for a batch of `count` queries, whose pilot has these `counts` in each group.
    ///
    /// If the batch may miss only a few matches, chance alone could spoil it. With A allowed, the square root of the count
    /// has a standard deviation of a half, so the aim is at most (√(1.2 A + 1) - 1)² / A.
    ///
    /// A group in which few queries match adds little to the misses of the batch, whatever its own loss. So if the loss
    /// `is_shared`, the 1 - `AIM` of it that is left goes equally to all queries. With m of n queries matching in a group and M
    /// of N in all, that multiplies the group's loss by (1 - `AIM`) / `AIM` (M / N) / ((m + 1) / n). So it is for matches.
    pub(super) fn fit(&mut self, recall: f64, (counts, count): (&[Counts], usize), is_shared: bool) {
        let total = Counts::total(counts);
        let [queries, matched, matches] =
            [total.queries, total.matched, total.matches].map(|count| count as f64);
        let allowed = (1.0 - recall) * (matched / queries * count as f64).max(LEAST_MATCHED as f64);
        let aim = AIM.min(((MOST_EXCESS * allowed + 1.0).sqrt() - 1.0).powi(2) / allowed);
        let level = |own: &Counts| {
            let as_matched = (own.matched as f64).max(own.matches as f64 * matched / matches.max(1.0));
            let scarcity = (matched / queries) / ((as_matched + 1.0) / own.queries as f64);
            let times = if is_shared { ((1.0 - AIM) / AIM * scarcity).max(1.0) } else { 1.0 };
            // A search that lost more than half would leave too few matches to show that the pilot was wrong.
            level_for((aim * times * (1.0 - recall)).min(0.5))
        };
        self.levels = counts.iter().map(level).collect();
    }

    pub(super) fn wider_by(&self, more: u16) -> Self {
        Self { more: self.more.saturating_add(more), ..self.clone() }
    }

    /// Where the table lacks the evidence for a group's level, twice the usual width takes its place.
    #[inline]
    fn width(&self, (group, preset): (Group, Option<&Preset>)) -> Width {
        let at = |level| self.table.width((group, preset), level);
        let own = self.levels.get(group.0).copied().unwrap_or(self.level);
        at(own).min(at(self.level).plus(Width::DOUBLING)).plus(self.more)
    }

    /// Whether the queries of `group` are scanned exactly.
    #[inline]
    pub(super) fn is_exact(&self, group: Group) -> bool {
        self.width((group, None)) == Width::EXACT
    }

    /// Nothing, if the `query` of this `group` is scanned exactly.
    #[inline]
    pub(super) fn setting(&self, group: Group, query: &Position) -> Option<(Slopes, Width)> {
        let own = (group, self.preset(group, query.ball.squared_radius as f32));
        (!self.is_exact(group)).then(|| Some((self.table.slopes(own)?, self.width(own))))?
    }

    #[inline]
    pub(super) fn limits_in(&self, group: Group, query: &Position) -> Option<Limits> {
        let (slopes, width) = self.setting(group, query)?;
        Some(match group.is_outside() && !self.is_audited {
            true => query.limits_in_all_cells(&slopes, width),
            false => query.limits(&slopes, width),
        })
    }

    /// Nothing, if the query is to be scanned exactly.
    #[inline]
    pub(crate) fn limits(&self, query: &Position) -> Option<Limits> {
        self.limits_in(self.table.group_of(query), query)
    }
}
