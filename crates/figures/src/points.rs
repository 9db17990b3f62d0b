//! From repeated timings to the points that are drawn and compared.

use rangeann_measurements::{Algorithm, Row, Timing, group, median};

pub(crate) type Timed<'a> = Row<'a, Timing>;

pub(crate) fn matching<T: Copy>(rows: &[T], keep: impl Fn(T) -> bool) -> Vec<T> {
    rows.iter().copied().filter(|&row| keep(row)).collect()
}

pub(crate) fn of_algorithm<'a>(rows: &[Timed<'a>], algorithm: Algorithm) -> Vec<Timed<'a>> {
    matching(rows, |row| row.algorithm == algorithm)
}

/// The name of a row's line or bar: its variant, and its build if the experiment has several.
pub(crate) fn series(row: Timed<'_>) -> String {
    if row.build.build.is_empty() {
        row.variant.clone()
    } else {
        format!("{}, {}", row.variant, row.build.build)
    }
}

/// The true name and size of a row's data, and its shards if it has several.
pub(crate) fn data_label<T>(row: Row<'_, T>) -> String {
    let shards = row.build.shards.filter(|&shards| shards > 1 && !row.build.build.contains("shards"));
    row.data.label() + &shards.map(|shards| format!(" in {shards} shards")).unwrap_or_default()
}

/// A precision that is never rounded up to a target that it misses.
pub(crate) fn show_precision(precision: f64) -> String {
    format!("{:.3}", (precision * 1e3 + 1e-9).floor() / 1e3)
}

/// The results outside the radius beside those within it, if there are any.
pub(crate) fn false_hits(row: Timed<'_>) -> Option<String> {
    let hits = row.outside_radius.filter(|&hits| hits > 0)?;
    let about = if row.counted_queries.is_some() { "about " } else { "" };
    Some(format!("{about}{hits} false hits for {} true ones", row.results.unwrap_or(0)))
}

/// The timed repetitions of one setting, of which there is at least one.
#[derive(Clone)]
pub(crate) struct Point<'a>(pub(crate) Vec<Timed<'a>>);

impl<'a> Point<'a> {
    pub(crate) fn all(rows: &[Timed<'a>]) -> Vec<Self> {
        let timed = matching(rows, |row| row.qps > Some(0.0));
        let settings =
            group(&timed, |row| (&row.values.variant, &row.build.build, &row.values.setting, row.radius));
        // A run has a row for its curve and one for each target that it reaches.
        let once_each = |rows: Vec<Timed<'a>>| {
            group(&rows, |row| row.repetition).iter().map(|(_, rows)| rows[0]).collect()
        };
        settings.into_iter().map(|(_, rows)| Self(once_each(rows))).collect()
    }

    pub(crate) fn fastest(rows: &[Timed<'a>]) -> Option<Self> {
        Self::all(rows).into_iter().max_by(|a, b| a.qps().total_cmp(&b.qps()))
    }

    /// What its repetitions share.
    pub(crate) fn row(&self) -> Timed<'a> {
        self.0[0]
    }

    /// Empty unless it was timed for a target.
    pub(crate) fn resampled_work(&self) -> &'a str {
        let mut cells = self.0.iter().map(|row| row.values.resampled_work.as_str());
        cells.find(|cell| !cell.is_empty()).unwrap_or_default()
    }

    pub(crate) fn median(&self, column: impl Fn(&Timing) -> Option<f64>) -> Option<f64> {
        median(self.0.iter().filter_map(|row| column(row)))
    }

    pub(crate) fn qps(&self) -> f64 {
        self.median(|row| row.qps).unwrap_or_default()
    }

    /// The least and the greatest of its repetitions.
    pub(crate) fn spread(&self, column: impl Fn(&Timing) -> Option<f64>) -> (f64, f64) {
        let values = || self.0.iter().filter_map(|row| column(row));
        (values().fold(f64::INFINITY, f64::min), values().fold(0.0, f64::max))
    }

    /// One query in how many was timed.
    pub(crate) fn stride(&self) -> f64 {
        self.row().timed_queries.map_or(1.0, |timed| self.row().data.queries as f64 / timed.max(1) as f64)
    }
}

/// The settings that no other beats in both precision and throughput, least precise first. Precisions
/// from `enough` up count as equal.
pub(crate) fn frontier<'a>(rows: &[Timed<'a>], enough: f64) -> Vec<(f64, Point<'a>)> {
    let precise = |point: Point<'a>| Some((point.row().average_precision?.min(enough), point));
    let mut points: Vec<_> = Point::all(rows).into_iter().filter_map(precise).collect();
    points.sort_by(|a, b| b.0.total_cmp(&a.0).then(b.1.qps().total_cmp(&a.1.qps())));
    let mut fastest = 0.0;
    points.retain(|(_, point)| {
        let faster = point.qps() > fastest;
        fastest = point.qps().max(fastest);
        faster
    });
    points.reverse();
    points
}

pub(crate) fn best_precision(rows: &[Timed<'_>]) -> Option<f64> {
    rows.iter().filter_map(|row| row.average_precision).reduce(f64::max)
}

/// The accuracy that a row was timed for, in words.
pub(crate) fn target(row: Timed<'_>) -> String {
    match (row.target_precision, row.target_recall) {
        (Some(precision), None) => format!("precision {precision}"),
        (None, Some(recall)) => format!("query recall {recall}"),
        (Some(precision), Some(recall)) if precision == recall => format!("precision and recall {recall}"),
        (Some(precision), Some(recall)) => format!("precision {precision}, recall {recall}"),
        (None, None) => String::new(),
    }
}
