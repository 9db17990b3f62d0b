//! The calibration that an index stores: the width that each group of queries needs, for each loss.
//!
//! A query's *group* follows from what it shows before it is searched. Its radius picks a *stratum*. Its distance from the
//! nearest centroid picks one of four *zones* within that. But a query is *remote* if it lies where hardly any row does, by
//! that distance or by its distance from the mean, and *outside* if it lies where calibration saw none.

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
    /// Of rising depth.
    #[serde(default)]
    pub(super) nearest: Vec<ForNearest>,
}

/// The settings for one kind of search, which are measured as that search runs. They take the place of the strata's own,
/// which hold for any pair on the edge.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Preset {
    /// For each zone. The floors are always those of the query's stratum.
    pub(super) slopes: [Slopes; ZONES],
    /// For each level.
    pub(super) widths: Vec<Width>,
}

/// The preset for a search of the `depth` nearest nodes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct ForNearest {
    pub(super) depth: usize,
    /// It serves only the queries of the first so many.
    pub(super) strata: usize,
    /// Few of the rows that it was measured on have a greater squared radius, so it says little of such a query.
    pub(super) usual_to: f32,
    pub(super) preset: Preset,
}

impl ForNearest {
    /// The nearest of a query that lies outside may be at any rank among the base's rows.
    #[inline]
    pub(super) fn preset_in(&self, group: Group) -> Option<&Preset> {
        (group.stratum() < self.strata && !group.is_outside()).then_some(&self.preset)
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
    /// Rising squared radii, each with the preset for a search of all matches within it.
    #[serde(default)]
    pub(super) balls: Vec<(f32, Preset)>,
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

    /// That of the least ball which holds a query's and has the evidence for `level`. It is of the query's own stratum,
    /// whose floors the query needs.
    #[inline]
    pub(super) fn ball_for(&self, group: Group, squared_radius: f32, level: usize) -> Option<&Preset> {
        let mut balls = self.strata.get(group.stratum())?.balls.iter();
        let (_, own) = balls.find(|(up_to, own)| squared_radius <= *up_to && level < own.widths.len())?;
        Some(own)
    }

    /// By a `preset`, or else for pairs on the edge.
    #[inline]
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
        let ball = |(up_to, widths): (f32, &[u16])| {
            (up_to, Preset { widths: widths.iter().copied().map(Width).collect(), ..Preset::default() })
        };
        let balls = [(4.0, &[0, 5][..]), (6.0, &[0, 7, 9])].map(ball).to_vec();
        let stratum = Stratum { up_to: 9.0, matched: 0.0, slopes: Default::default(), widths, balls };
        let (zones, bounds) = ([1.0, 2.0, 3.0], [[4.0; 3], [5.0; 3]]);
        let table = Table { strata: vec![stratum], zones, bounds, nearest: Vec::new() };
        let at =
            |level| Vec::from_iter(table.groups().take(7).map(|group| table.width((group, None), level).0));
        let exact = Width::EXACT.0;
        assert_eq!(at(1), [30, 10, 10, 10, 42, 42, exact]);
        assert_eq!(at(2), [50, exact, 20, 20, 52, 52, exact]);
        let within =
            |(radius, level)| table.width((Group(0), table.ball_for(Group(0), radius, level)), level).0;
        assert_eq!([(3.0, 1), (5.0, 1), (7.0, 1), (3.0, 2)].map(within), [5, 7, 30, 9]);
    }
}
