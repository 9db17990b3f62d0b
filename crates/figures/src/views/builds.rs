//! The same searches on several graphs.

use rangeann_core::text::show_number;
use rangeann_measurements::{Algorithm, Results, Timing, group};

use super::item::{Item, by_workload};
use crate::points::{Point, Timed, matching, of_algorithm, target};
use crate::ratio::Ratio;
use crate::table::Table;

pub(super) fn show(experiment: &Results, _: &[Results]) -> Vec<Item> {
    let mut lines = Vec::new();
    for (data, rows) in by_workload(&experiment.rows::<Timing>()) {
        for (aim, rows) in group(&rows, target) {
            for (variant, own) in group(&rows, |row| &row.values.variant) {
                let builds = group(&own, |row| &row.build.build);
                for (place, (build, own)) in builds.iter().enumerate() {
                    let point = Point::fastest(own);
                    let against = |others: &[Timed<'_>]| {
                        let pair = point.as_ref().zip(Point::fastest(others));
                        pair.and_then(|(own, other)| Ratio::of(own, &other).ok())
                    };
                    let beam =
                        matching(&of_algorithm(&rows, Algorithm::Beam), |row| row.build.build == **build);
                    let first = against(&builds[0].1).filter(|_| place > 0);
                    let over_beam = against(&beam).filter(|_| own[0].algorithm != Algorithm::Beam);
                    lines.push(vec![
                        data.clone(),
                        aim.clone(),
                        variant.clone(),
                        (*build).clone(),
                        point
                            .as_ref()
                            .and_then(|point| point.row().beam)
                            .map(|beam| beam.to_string())
                            .unwrap_or_default(),
                        point.as_ref().map_or_else(|| "not reached".into(), |point| show_number(point.qps())),
                        first.as_ref().map(Ratio::brief).unwrap_or_default(),
                        first.and_then(|ratio| ratio.show_work()).unwrap_or_default(),
                        over_beam.as_ref().map(Ratio::brief).unwrap_or_default(),
                    ]);
                }
            }
        }
    }
    let header = [
        "data",
        "target",
        "search",
        "build",
        "beam",
        "queries per second",
        "against the first build",
        "by distances",
        "against beam search",
    ];
    vec![Item::Table(Table::new(
        &experiment.name,
        "Queries per second on each graph at the target, and how many times as fast that is",
        &header,
        lines,
    ))]
}
