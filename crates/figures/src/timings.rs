//! From repeated timings to the figures that are compared: medians, frontiers and operating points.

use crate::results::{Row, group};

pub(crate) fn median(rows: &[&Row], column: &str) -> Option<f64> {
    let mut values: Vec<f64> = rows.iter().filter_map(|row| row.number(column)).collect();
    values.sort_by(f64::total_cmp);
    Some((values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0)
}

pub(crate) fn matching<'a>(rows: &[&'a Row], keep: impl Fn(&Row) -> bool) -> Vec<&'a Row> {
    rows.iter().copied().filter(|row| keep(row)).collect()
}

pub(crate) fn of_algorithm<'a>(rows: &[&'a Row], algorithms: &[&str]) -> Vec<&'a Row> {
    matching(rows, |row| algorithms.contains(&row.text("algorithm")))
}

/// The precision and median throughput of the settings that no other beats in both, least precise first.
pub(crate) fn frontier(rows: &[&Row]) -> Vec<(f64, f64)> {
    let settings = group(rows, |row| (row.text("variant"), row.text("setting")));
    let mut points: Vec<(f64, f64)> = settings
        .iter()
        .filter_map(|(_, rows)| median(rows, "average_precision").zip(median(rows, "qps")))
        .collect();
    points.sort_by(|a, b| b.0.total_cmp(&a.0).then(b.1.total_cmp(&a.1)));
    let mut fastest = 0.0;
    points.retain(|&(_, qps)| {
        let faster = qps > fastest;
        fastest = qps.max(fastest);
        faster
    });
    points.reverse();
    points
}

/// The throughput of the fastest measured setting that reaches `precision`. Nothing is interpolated.
pub(crate) fn qps_at(rows: &[&Row], precision: f64) -> Option<f64> {
    frontier(rows).into_iter().find(|point| point.0 >= precision).map(|point| point.1)
}

pub(crate) fn best_precision(rows: &[&Row]) -> Option<f64> {
    rows.iter().filter_map(|row| row.number("average_precision")).reduce(f64::max)
}

/// The highest precision, up to 0.99, that every side reaches, and each side's throughput there.
pub(crate) fn at_common_precision(sides: &[Vec<&Row>]) -> Option<(f64, Vec<f64>)> {
    let precision = sides.iter().try_fold(0.99f64, |least, side| Some(least.min(best_precision(side)?)))?;
    Some((precision, sides.iter().map(|side| qps_at(side, precision)).collect::<Option<_>>()?))
}

/// The accuracy that a row was timed for, in words.
pub(crate) fn target(row: &Row) -> String {
    match (row.text("target_precision"), row.text("target_recall")) {
        (precision, "") => format!("precision {precision}"),
        ("", recall) => format!("query recall {recall}"),
        (precision, recall) if precision == recall => format!("precision and recall {recall}"),
        (precision, recall) => format!("precision {precision}, recall {recall}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_frontier_takes_medians_and_drops_beaten_settings() {
        let runs = [("a", 0.5, 90), ("a", 0.5, 100), ("a", 0.5, 900), ("b", 0.8, 10), ("c", 0.95, 20)];
        let row = |(setting, precision, qps): (&str, f64, u32)| {
            Row::from([
                ("setting", setting.to_owned()),
                ("average_precision", precision.to_string()),
                ("qps", qps.to_string()),
            ])
        };
        let rows = runs.map(row);
        let rows: Vec<&Row> = rows.iter().collect();
        assert_eq!(frontier(&rows), [(0.5, 100.0), (0.95, 20.0)]);
        assert_eq!(
            [0.4, 0.6, 0.99].map(|precision| qps_at(&rows, precision)),
            [Some(100.0), Some(20.0), None]
        );
    }
}
