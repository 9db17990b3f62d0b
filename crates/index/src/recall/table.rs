//! The calibration that an index stores: the width that each group of queries needs, for each loss.
//!
//! A query's *group* follows from what it shows before it is searched. Its radius picks a *stratum*. Its distance from the
//! nearest centroid picks one of four *zones* within that. But a query is *remote* if it lies where hardly any row does, by
//! that distance or by its distance from the mean, and *outside* if it lies where calibration saw none.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::ivf::{Position, Slopes, Width};

/// Each holds as many of the base's rows.
pub(super) const ZONES: usize = 4;
const REMOTE: usize = ZONES;
const OUTSIDE: usize = ZONES + 1;
const GROUPS_PER_STRATUM: usize = ZONES + 2;

/// One row in so many is remote in each of the three ways. These are too few for quantiles of their own, so they take
/// twice the width of the last zone. That costs about five times as much, and so adds a tenth to a search for rows of the base.
pub(super) const REMOTE_ONE_IN: usize = 128;

/// The table has a width for each loss 2^(-level / `LEVELS_PER_HALVING`).
const LEVELS_PER_HALVING: u32 = 4;

pub(super) fn loss_at(level: usize) -> f64 {
    (-(level as f64) / f64::from(LEVELS_PER_HALVING)).exp2()
}

/// The first level whose loss is at most `loss`.
pub(super) fn level_for(loss: f64) -> usize {
    (-loss.log2() * f64::from(LEVELS_PER_HALVING)).ceil() as usize
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Table {
    /// Of rising radius. A query past the last is scanned exactly.
    pub(super) strata: Vec<Stratum>,
    /// The squared distances from the nearest centroid that part the zones.
    pub(super) zones: [f32; ZONES - 1],
    /// The [remoteness](Position::remoteness) beyond which a query is remote, and that beyond which it is outside.
    pub(super) bounds: [[f32; 3]; 2],
    /// Those of one kind are of rising radius or depth.
    #[serde(default)]
    pub(super) presets: Vec<Preset>,
}

/// The settings for one kind of search, which are measured as that search runs. They take the place of the strata's own,
/// which hold for any pair on the edge.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Preset {
    pub(super) serves: Serves,
    /// It serves only the queries of these.
    pub(super) strata: Range<usize>,
    /// Few of the rows that it was measured on have a greater squared radius, so it says little of such a query.
    pub(super) usual_to: f32,
    /// For each zone. The floors are always those of the query's stratum.
    pub(super) slopes: [Slopes; ZONES],
    /// For each level.
    pub(super) widths: Vec<Width>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Serves {
    /// All matches within this squared radius.
    Ball(f32),
    /// So many of the nearest nodes.
    Nearest(usize),
}

impl Preset {
    /// The nearest of a query that lies outside may be at any rank among the base's rows.
    #[inline]
    pub(super) fn has(&self, group: Group) -> bool {
        self.strata.contains(&group.stratum())
            && !(group.is_outside() && matches!(self.serves, Serves::Nearest(_)))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Stratum {
    /// Its greatest squared radius.
    pub(super) up_to: f32,
    /// The share of the held-out rows that have a match within that.
    pub(super) matched: f32,
    /// For each zone.
    pub(super) slopes: [Slopes; ZONES],
    /// For each zone and level. The levels end where the evidence does.
    pub(super) widths: [Vec<Width>; ZONES],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Group(pub(super) usize);

impl Group {
    pub(super) fn stratum(self) -> usize {
        self.0 / GROUPS_PER_STRATUM
    }

    pub(super) fn zone(self) -> usize {
        self.0 % GROUPS_PER_STRATUM
    }

    pub(super) fn nearest_zone(self) -> usize {
        self.zone().min(ZONES - 1)
    }

    /// Those that are outside are remote too.
    pub(super) fn is_remote(self) -> bool {
        self.zone() >= REMOTE
    }

    pub(super) fn is_outside(self) -> bool {
        self.zone() == OUTSIDE
    }
}

impl Table {
    /// Those of one more stratum are for the queries past the last.
    pub(super) fn groups(&self) -> impl ExactSizeIterator<Item = Group> + use<> {
        (0..(self.strata.len() + 1) * GROUPS_PER_STRATUM).map(Group)
    }

    #[inline]
    pub(super) fn stratum_of(&self, squared_radius: f32) -> usize {
        self.strata.iter().filter(|own| own.up_to < squared_radius).count()
    }

    #[inline]
    pub(super) fn group_of(&self, query: &Position) -> Group {
        let stratum = self.stratum_of(query.ball.squared_radius as f32);
        let zone =
            match self.bounds.map(|most| query.remoteness.iter().zip(most).any(|(&own, most)| own > most)) {
                [_, true] => OUTSIDE,
                [true, _] => REMOTE,
                _ => self.zones.iter().filter(|&&end| end < query.remoteness[0]).count(),
            };
        Group(stratum * GROUPS_PER_STRATUM + zone)
    }

    /// The presets that serve a search for what is `wanted`, from the least, each with its number.
    pub(super) fn presets_for(&self, wanted: Serves) -> impl Iterator<Item = (usize, &Preset)> {
        self.presets.iter().enumerate().filter(move |(_, preset)| match (wanted, preset.serves) {
            (Serves::Ball(own), Serves::Ball(most)) => {
                own <= most && preset.strata.contains(&self.stratum_of(own))
            }
            (Serves::Nearest(own), Serves::Nearest(most)) => own <= most,
            _ => false,
        })
    }

    /// By a `preset`, or else for pairs on the edge.
    pub(super) fn width(&self, (group, preset): (Group, Option<&Preset>), level: usize) -> Width {
        let Some(stratum) = self.strata.get(group.stratum()) else { return Width::EXACT };
        let widths = preset.map_or(&stratum.widths[group.nearest_zone()], |preset| &preset.widths);
        let width = widths.get(level).copied().unwrap_or(Width::EXACT);
        width.plus(if group.is_remote() { Width::DOUBLING } else { 0 })
    }

    /// The most of its queries that would have a match, if they were like the base's rows.
    pub(super) fn share_matched(&self, group: Group) -> f64 {
        self.strata.get(group.stratum()).map_or(1.0, |stratum| stratum.matched.into())
    }

    #[inline]
    pub(super) fn slopes(&self, (group, preset): (Group, Option<&Preset>)) -> Option<Slopes> {
        let own = self.strata.get(group.stratum())?.slopes[group.nearest_zone()];
        Some(
            preset.map_or(own, |preset| Slopes { floors: own.floors, ..preset.slopes[group.nearest_zone()] }),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loss_takes_the_first_level_that_allows_no_more() {
        for loss in [1.0, 0.5, 0.3, 0.01, 0.006, 1e-4] {
            let level = level_for(loss);
            assert!(loss_at(level) <= loss && (level == 0 || loss_at(level - 1) > loss), "{loss}");
        }
    }

    #[test]
    fn a_width_is_greater_for_remote_queries_and_is_exact_where_the_evidence_ends() {
        let widths = [vec![0, 30, 50], vec![0, 10], vec![0, 10, 20], vec![0, 10, 20]];
        let widths = widths.map(|own| own.into_iter().map(Width).collect());
        let stratum = Stratum { up_to: 9.0, matched: 0.0, slopes: Default::default(), widths };
        let ball = |(up_to, widths): (f32, &[u16])| Preset {
            serves: Serves::Ball(up_to),
            strata: 0..1,
            usual_to: up_to,
            slopes: Default::default(),
            widths: widths.iter().copied().map(Width).collect(),
        };
        let presets = [(4.0, &[0, 5][..]), (6.0, &[0, 7, 9])].map(ball).to_vec();
        let table =
            Table { strata: vec![stratum], zones: [1.0, 2.0, 3.0], bounds: [[4.0; 3], [5.0; 3]], presets };
        let at =
            |level| Vec::from_iter(table.groups().take(7).map(|group| table.width((group, None), level).0));
        let exact = Width::EXACT.0;
        assert_eq!(at(1), [30, 10, 10, 10, 42, 42, exact]);
        assert_eq!(at(2), [50, exact, 20, 20, 52, 52, exact]);
        assert_eq!([0, 1].map(|ball| table.width((Group(0), Some(&table.presets[ball])), 2).0), [exact, 9]);
        assert_eq!([3.0, 5.0, 7.0].map(|radius| table.presets_for(Serves::Ball(radius)).count()), [2, 1, 0]);
    }
}
