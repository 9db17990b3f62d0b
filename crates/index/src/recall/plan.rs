//! A width for each group of queries.

use std::sync::Arc;

use super::table::{Group, Preset, Serves, Table, level_for};
use crate::ivf::{Limits, Position, Slopes, Width};
use crate::search::Tuning;

/// The share of the allowed loss that a search aims at. The table's loss is an expected one, and the rest is room for the
/// luck of its sample and of the batch: at this aim, 10 allowed misses are exceeded by a fifth once in a hundred times.
pub(super) const AIM: f64 = 0.6;

/// A batch in which so many queries match should miss at most so many times what is allowed.
const LEAST_MATCHED: usize = 1000;
const MOST_EXCESS: f64 = 1.2;

#[derive(Clone)]
pub(crate) struct Plan {
    pub(super) table: Arc<Table>,
    pub(super) widths: Vec<Width>,
    /// Whether an audit will check it. If not, a query outside all zones is answered as an audit would answer it.
    pub(super) is_audited: bool,
    /// The preset of the table that its queries go by.
    pub(super) preset: Option<usize>,
    /// The nodes that a query's radius must hold, where that preset is for the nearest.
    pub(crate) depth: Option<usize>,
    /// That of the table's losses at which each group keeps the recall by itself.
    level: usize,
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
    /// Each group keeps the `recall` by itself, unless settings are `given` that an earlier batch ended with. A search takes
    /// a preset if one serves what is `wanted`.
    pub(super) fn new(
        table: &Arc<Table>,
        recall: f64,
        given: Option<&Tuning>,
        wanted: Option<Serves>,
    ) -> Self {
        let (presets, loss) =
            (|| wanted.into_iter().flat_map(|wanted| table.presets_for(wanted)), AIM * (1.0 - recall));
        let given = given.filter(|given| {
            given.widths.len() == table.groups().len()
                && given.preset.is_none_or(|own| presets().any(|(preset, _)| preset == own))
        });
        let with_evidence =
            || presets().find(|(_, preset)| level_for(loss) < preset.widths.len()).map(|(preset, _)| preset);
        let preset = given.map_or_else(with_evidence, |given| given.preset);
        let plan = Self {
            table: Arc::clone(table),
            widths: given.iter().flat_map(|given| &given.widths).copied().map(Width).collect(),
            is_audited: given.is_some(),
            preset,
            level: level_for(loss),
            depth: match preset.map(|preset| table.presets[preset].serves) {
                Some(Serves::Nearest(depth)) => Some(depth),
                _ => None,
            },
        };
        if plan.is_audited { plan } else { plan.losing(loss) }
    }

    #[inline]
    fn with_preset(&self, group: Group) -> (Group, Option<&Preset>) {
        (group, self.preset.map(|preset| &self.table.presets[preset]).filter(|preset| preset.has(group)))
    }

    /// The same, where each group has this `loss`.
    pub(super) fn losing(&self, loss: f64) -> Self {
        let level = level_for(loss);
        let widths =
            self.table.groups().map(|group| self.table.width(self.with_preset(group), level)).collect();
        Self { widths, ..self.clone() }
    }

    /// Sets the widths for a batch of `count` queries, whose pilot has these `counts` in each group.
    ///
    /// If the batch may miss only a few matches, chance alone could spoil it. With A allowed, the square root of the count
    /// has a standard deviation of a half, so the aim is at most (√(1.2 A + 1) - 1)² / A. Where the table lacks the evidence
    /// for that, twice the usual width takes its place.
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
        for (group, own) in self.table.groups().zip(counts) {
            let as_matched = (own.matched as f64).max(own.matches as f64 * matched / matches.max(1.0));
            let scarcity = (matched / queries) / ((as_matched + 1.0) / own.queries as f64);
            let times = if is_shared { ((1.0 - AIM) / AIM * scarcity).max(1.0) } else { 1.0 };
            // A search that lost more than half would leave too few matches to show that the pilot was wrong.
            let at = |aim: f64| {
                self.table.width(self.with_preset(group), level_for((aim * times * (1.0 - recall)).min(0.5)))
            };
            self.widths[group.0] = at(aim).min(at(AIM).plus(Width::DOUBLING));
        }
    }

    pub(super) fn wider_by(&self, more: u16) -> Self {
        Self { widths: self.widths.iter().map(|width| width.plus(more)).collect(), ..self.clone() }
    }

    #[inline]
    pub(super) fn group_of(&self, query: &Position) -> Group {
        self.table.group_of(query)
    }

    /// Nothing, if the queries of `group` are scanned exactly.
    #[inline]
    pub(super) fn setting(&self, group: Group) -> Option<(Slopes, Width)> {
        let width = Some(self.widths[group.0]).filter(|&width| width < Width::EXACT)?;
        Some((self.table.slopes(self.with_preset(group))?, width))
    }

    #[inline]
    pub(super) fn limits_in(&self, group: Group, query: &Position) -> Option<Limits> {
        let (slopes, width) = self.setting(group)?;
        let is_unusual = |preset: &Preset| query.ball.squared_radius as f32 > preset.usual_to;
        Some(match (self.is_audited, group.is_outside()) {
            (false, true) => query.limits_in_all_cells(&slopes, width),
            (false, _) if self.with_preset(group).1.is_some_and(is_unusual) => {
                query.limits(&self.table.slopes((group, None))?, self.table.width((group, None), self.level))
            }
            _ => query.limits(&slopes, width),
        })
    }

    /// Nothing, if the query is to be scanned exactly.
    #[inline]
    pub(crate) fn limits(&self, query: &Position) -> Option<Limits> {
        self.limits_in(self.group_of(query), query)
    }
}
