//! The figure that an experiment's `[plot]` table describes: any column against any other.

use rangeann_core::text::{show_number, show_rows};
use rangeann_measurements::{Data, Measurement, Plot, Results, Timing, group, median};

use super::item::Item;
use crate::axis::{Axis, Scale};
use crate::chart::{Figure, Mark, Panel};
use crate::points::{matching, target};
use crate::style::Style;
use crate::table::Table;

/// An axis is logarithmic if its values are positive and span this factor.
const LOG_FROM: f64 = 8.0;

const MIXED: &str = "mixes several settings or datasets";

/// Each list has columns that stand for one another: a plot that shows one of them tells the values of all apart.
const RADII: [&str; 2] = ["radius", "mean_matches"];
const TARGETS: [&str; 4] = ["target_precision", "target_recall", "average_precision", "query_recall"];

/// One row of results, by what the table asks of it.
struct Entry<'a> {
    measurement: &'a Measurement,
    panel: String,
    /// The values of the columns of `series` apart from the variant, which a baseline must share.
    shared: String,
    /// Without the value of a swept key that is on the x axis, so that its variants make one line.
    variant: String,
    is_baseline: bool,
    x: String,
    y: Option<f64>,
}

/// Whether the plot has one of `columns` on its x axis, in its series or in its panels.
fn shows(plot: &Plot, columns: &[&str]) -> bool {
    [&plot.x].into_iter().chain(&plot.series).chain(&plot.panels).any(|name| columns.contains(&name.as_str()))
}

/// What `measurement` was asked and the plot does not show: its swept keys, its radius if its data is among `several_radii`, and its
/// target. These part the panels, since a median over different questions answers none of them.
fn question(measurement: &Measurement, several_radii: &[&Data], plot: &Plot) -> Vec<String> {
    let is_shown = |label: &&str| {
        let key = label.split_once('=').map_or(*label, |(key, _)| key);
        shows(plot, &[key, "swept"]) || (RADII.contains(&key) && shows(plot, &RADII))
    };
    let swept = measurement.data.swept.split_whitespace().filter(|label| !is_shown(label));
    let mut labels = Vec::from_iter(swept.map(str::to_owned));
    let Some(row) = measurement.row::<Timing>() else { return labels };
    if !shows(plot, &RADII) && several_radii.contains(&row.data) {
        labels.push(format!("radius={}", row.radius));
    }
    labels.extend((row.has_target() && !shows(plot, &TARGETS)).then(|| format!("at {}", target(row))));
    labels
}

impl<'a> Entry<'a> {
    fn new(measurement: &'a Measurement, several_radii: &[&Data], plot: &Plot) -> Self {
        let cells = measurement.cells();
        let cell = |name: &str| cells.iter().find(|cell| cell.0 == name).map_or("", |cell| cell.1.as_str());
        let label = |name: &String| match name.as_str() {
            // A panel or a line carries the true name and size of its data.
            "dataset" => format!("{}-{}", measurement.data.title, show_rows(measurement.data.rows)),
            "variant" | "swept" => cell(name).to_owned(),
            _ => format!("{name}={}", cell(name)),
        };
        let joined = |mut labels: Vec<String>| {
            labels.retain(|label| !label.is_empty());
            labels.join(", ")
        };
        let on_axis = format!("{}=", plot.x.trim_start_matches("early_stop_"));
        let (swept, variant): (Vec<&str>, Vec<&str>) =
            cell("variant").split(", ").partition(|part| part.starts_with(&on_axis));
        // A target that was missed has a row for the closest setting, which is no measurement at that target.
        let y = cell(&plot.y).parse().ok().filter(|y: &f64| y.is_finite() && cell("reached") != "false");
        Self {
            measurement,
            panel: joined(
                plot.panels.iter().map(label).chain(question(measurement, several_radii, plot)).collect(),
            ),
            shared: joined(plot.series.iter().filter(|name| *name != "variant").map(label).collect()),
            variant: variant.join(", "),
            is_baseline: plot.relative_to.as_deref() == Some(cell("variant")),
            x: swept.first().map_or(cell(&plot.x), |part| &part[on_axis.len()..]).to_owned(),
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

/// The entries with their `y` over that of the baseline, which itself is left out. Where the baseline has
/// several settings, as on a curve, only one at the same `x` serves.
fn relative(all: Vec<Entry<'_>>) -> Vec<Entry<'_>> {
    let (baselines, mut others): (Vec<_>, Vec<_>) = all.into_iter().partition(|entry| entry.is_baseline);
    for entry in &mut others {
        let mut theirs = Vec::from_iter(baselines.iter().filter(|other| entry.pairs_with(other)));
        if entry.timing().is_some_and(|own| !own.has_target()) || theirs.len() > 1 {
            theirs.retain(|other| other.x == entry.x);
        }
        let theirs = if let [only] = theirs[..] { only.y } else { None };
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
    let (rows, timings) = (&experiment.measurements, experiment.rows::<Timing>());
    let by_data = group(&timings, |row| row.data).into_iter();
    let several = by_data.filter(|(_, own)| own.iter().any(|row| row.radius != own[0].radius));
    let several_radii = Vec::from_iter(several.map(|(data, _)| data));
    let mut entries = Vec::from_iter(rows.iter().map(|row| Entry::new(row, &several_radii, &plot)));
    let mut y_label = plot.y.clone();
    if let Some(baseline) = &plot.relative_to {
        (entries, y_label) = (relative(entries), format!("{} divided by that of {baseline}", plot.y));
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
                let what = |entry: &Entry<'_>| {
                    (entry.measurement.data.label(), entry.timing().map(|own| own.setting.clone()))
                };
                let is_missed =
                    |entry: &&Entry<'_>| entry.timing().is_some_and(|own| own.reached == Some(false));
                let note = match summed {
                    Some(_) if group(&own, what).len() > 1 => MIXED,
                    Some(_) => "",
                    None if own.iter().any(is_missed) => "target not reached",
                    None if plot.relative_to.is_some() => "no number on both sides",
                    None => "no number in this column",
                };
                let cells = summed.map(|all| all.map(show_number)).unwrap_or_default();
                lines
                    .push([&[title.clone(), series.clone(), x.clone()][..], &cells, &[note.into()]].concat());
                is_mixed |= note == MIXED;
                let Some([y, low, high]) = summed else {
                    lacking += 1;
                    continue;
                };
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
    let header = ["panel", "series", &plot.x, "median", "least", "greatest", "note"];
    let table = Table::new(
        &format!("{}-plot", experiment.name),
        &format!("{y_label}, against {}: the median, least and greatest of the repetitions", plot.x),
        &header,
        lines,
    );
    figure.map(Item::Figure).into_iter().chain([Item::Table(table)]).collect()
}
