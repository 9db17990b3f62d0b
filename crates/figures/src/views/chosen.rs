//! The figure that an experiment's `[plot]` table describes: any column against any other.

use rangeann_core::text::show_number;
use rangeann_measurements::{Measurement, Plot, Results, Timing, group, median};

use super::item::Item;
use crate::axis::{Axis, Scale};
use crate::chart::{Figure, Mark, Panel};
use crate::points::matching;
use crate::style::Style;
use crate::table::Table;

/// An axis is logarithmic if its values are positive and span this factor.
const LOG_FROM: f64 = 8.0;

/// One row of results, by what the table asks of it.
struct Entry<'a> {
    measurement: &'a Measurement,
    panel: String,
    /// The values of the columns of `series` apart from the variant, which a baseline must share.
    shared: String,
    variant: String,
    x: String,
    y: Option<f64>,
}

impl<'a> Entry<'a> {
    fn new(measurement: &'a Measurement, plot: &Plot) -> Self {
        let cells = measurement.cells();
        let cell = |name: &str| cells.iter().find(|cell| cell.0 == name).map_or("", |cell| cell.1.as_str());
        let label = |name: &String| match name.as_str() {
            // A panel or a line carries the true name and size of its data.
            "dataset" => format!(
                "{}-{}",
                measurement.data.title,
                rangeann_core::text::show_rows(measurement.data.rows)
            ),
            "variant" => cell(name).to_owned(),
            _ => format!("{name}={}", cell(name)),
        };
        let labels = |names: Vec<&String>| Vec::from_iter(names.into_iter().map(label)).join(", ");
        // A target that was missed has a row for the closest setting, which is no measurement at that target.
        let y = cell(&plot.y).parse().ok().filter(|y: &f64| y.is_finite() && cell("reached") != "false");
        Self {
            measurement,
            panel: labels(plot.panels.iter().collect()),
            shared: labels(plot.series.iter().filter(|name| *name != "variant").collect()),
            variant: cell("variant").to_owned(),
            x: cell(&plot.x).to_owned(),
            y,
        }
    }

    fn series(&self, plot: &Plot) -> String {
        let variant =
            if plot.series.iter().any(|name| name == "variant") { self.variant.as_str() } else { "" };
        Vec::from_iter([variant, &self.shared].into_iter().filter(|part| !part.is_empty())).join(", ")
    }

    fn timing(&self) -> Option<&Timing> {
        self.measurement.row::<Timing>().map(|row| row.values)
    }

    /// Whether `other` was timed in the same turn, on the same data and index and for the same target.
    fn pairs_with(&self, other: &Self) -> bool {
        let turn = |entry: &Self| {
            entry.timing().map(|own| (own.repetition, own.radius, own.target_precision, own.target_recall))
        };
        let [own, theirs] = [self, other].map(|entry| entry.measurement);
        let has_same_index =
            own.build == theirs.build || [own, theirs].iter().any(|row| row.build.build.is_empty());
        own.data == theirs.data && has_same_index && turn(self) == turn(other) && self.shared == other.shared
    }
}

/// The entries with their `y` over that of the variant `baseline`, which itself is left out.
fn relative<'a>(all: Vec<Entry<'a>>, baseline: &str) -> Vec<Entry<'a>> {
    let (baselines, mut others): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|entry| entry.variant == baseline);
    for entry in &mut others {
        let theirs =
            median(baselines.iter().filter(|other| entry.pairs_with(other)).filter_map(|other| other.y));
        entry.y = entry.y.zip(theirs).map(|(own, theirs)| own / theirs).filter(|ratio| ratio.is_finite());
    }
    others
}

fn axis(label: &str, values: Vec<f64>) -> Axis {
    let (low, high) =
        values.iter().fold((f64::INFINITY, 0.0f64), |(low, high), &value| (low.min(value), high.max(value)));
    Axis::around(label, if low > 0.0 && high >= LOG_FROM * low { Scale::Log } else { Scale::Linear }, values)
}

/// The median of the entries at one place, and their least and greatest.
fn summed_up(entries: &[&Entry<'_>]) -> Option<[f64; 3]> {
    let values = || entries.iter().filter_map(|entry| entry.y);
    Some([median(values())?, values().reduce(f64::min)?, values().reduce(f64::max)?])
}

pub(super) fn show(experiment: &Results, mut plot: Plot) -> Vec<Item> {
    for (names, default) in [(&mut plot.series, "variant"), (&mut plot.panels, "dataset")] {
        names.extend(names.is_empty().then(|| default.to_owned()));
    }
    let mut entries = Vec::from_iter(experiment.measurements.iter().map(|row| Entry::new(row, &plot)));
    let mut y_label = plot.y.clone();
    if let Some(baseline) = &plot.relative_to {
        (entries, y_label) = (relative(entries, baseline), format!("{} over {baseline}", plot.y));
    }
    let all = matching(&Vec::from_iter(&entries), |entry| !entry.x.is_empty());
    // A column of names gets a place for each.
    let names = Vec::from_iter(group(&all, |entry| &entry.x).into_iter().map(|(name, _)| name.clone()));
    let are_numbers = names.iter().all(|name| name.parse().is_ok_and(f64::is_finite));
    let place = |x: &String| match are_numbers {
        true => x.parse().unwrap_or_default(),
        false => names.iter().position(|name| name == x).unwrap_or_default() as f64,
    };
    let drawn = group(&matching(&all, |entry| entry.y.is_some()), |entry| entry.series(&plot));
    let timings = experiment.rows::<Timing>();
    let style = |(place, (name, own)): (usize, (String, Vec<&Entry<'_>>))| {
        let row = own[0].measurement.row::<Timing>().filter(|_| plot.series == ["variant"]);
        // A variant is one line here whatever its builds are, so they must not change its pattern.
        let alike = |row: crate::points::Timed<'_>| {
            Style::of(row, &matching(&timings, |other| other.build == row.build))
        };
        (name, row.map_or(Style::nth(place), alike))
    };
    let legend = Vec::from_iter(drawn.into_iter().enumerate().map(style));
    let (mut panels, mut lines, mut lacking, mut is_mixed) = (Vec::new(), Vec::new(), 0, false);
    for (title, own) in group(&all, |entry| &entry.panel) {
        let (mut marks, mut xs, mut ys) = (Vec::new(), Vec::new(), Vec::new());
        for (series, own) in group(&own, |entry| entry.series(&plot)) {
            let style =
                legend.iter().find(|(name, _)| *name == series).map_or(Style::GREY, |(_, style)| *style);
            let (mut places, mut points) = (group(&own, |entry| &entry.x), Vec::new());
            places.sort_by(|a, b| place(a.0).total_cmp(&place(b.0)));
            for (x, own) in places {
                let (at, summed) = (place(x), summed_up(&own));
                let cells = summed
                    .map_or(["not reached".into(), String::new(), String::new()], |all| all.map(show_number));
                lines.push([&[title.clone(), series.clone(), x.clone()][..], &cells].concat());
                let Some([y, low, high]) = summed else {
                    lacking += 1;
                    continue;
                };
                let what = |entry: &Entry<'_>| {
                    (entry.measurement.data.label(), entry.timing().map(|own| own.setting.clone()))
                };
                is_mixed |= group(&own, what).len() > 1;
                marks.push(Mark::Whisker((at, low), (at, high), style));
                points.push((at, y));
                xs.push(at);
                ys.extend([low, high]);
            }
            marks.extend([Mark::Line(points.clone(), style), Mark::Markers(points, style)]);
        }
        let x = if are_numbers { axis(&plot.x, xs) } else { Axis::named(&plot.x, names.clone()) };
        panels.push(Panel { title: title.clone(), x, y: axis(&y_label, ys), marks });
    }
    let footnotes = [
        Some("Each point is the median of its rows, and its whisker spans them.".to_owned()),
        is_mixed.then(|| "Some points mix several settings or datasets; a further column in `series` or `panels` parts them.".into()),
        (lacking > 0).then(|| format!("{lacking} points are left out, since a side has no value or missed its target.")),
    ];
    let figure = (!panels.is_empty()).then(|| Figure {
        legend: legend.into_iter().filter(|(name, _)| !name.is_empty()).collect(),
        footnotes: footnotes.into_iter().flatten().collect(),
        ..Figure::new(&experiment.name, experiment.title(), panels)
    });
    let header = ["panel", "series", &plot.x, "median", "least", "greatest"];
    let table = Table::new(
        &format!("{}-plot", experiment.name),
        &format!("{y_label}, against {}", plot.x),
        &header,
        lines,
    );
    figure.map(Item::Figure).into_iter().chain([Item::Table(table)]).collect()
}
