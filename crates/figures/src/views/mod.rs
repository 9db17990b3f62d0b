//! How each kind of results is shown.

mod bench;
mod builds;
mod chosen;
mod counts;
pub(crate) mod frontiers;
mod item;
mod learned;
mod operating_points;
mod provenance;
mod quantities;
pub(crate) mod radii;
mod stop_metrics;

use rangeann_measurements::{Key, Kind, Plot, Results};

pub(crate) use self::item::Item;

/// Takes an experiment that has rows, and all the experiments of its run.
type View = fn(&Results, &[Results]) -> Vec<Item>;

/// A kind's view, and the part of the paper that it answers.
fn view(kind: Kind) -> (View, Option<&'static str>) {
    match kind {
        Kind::Speed => (bench::speed, None),
        Kind::Costs => (bench::costs, None),
        Kind::Ablation => (operating_points::throughputs, None),
        Kind::Limits | Kind::Dedup | Kind::Growth | Kind::Script => (quantities::show, None),
        Kind::Smoke => (frontiers::show, None),
        Kind::BuildEffect => (builds::show, None),
        Kind::QpsPrecision => (frontiers::show, Some("Figures 1 and 4")),
        Kind::SizeScaling => (frontiers::show, Some("Figure 5")),
        Kind::PhaseTimes => (operating_points::phases, Some("Figure 6")),
        Kind::RadiusEffect => (operating_points::radius_effect, Some("Figure 7")),
        Kind::EarlyStopEffect => (frontiers::show, Some("Figures 12 and 13")),
        Kind::LearnedStop => (learned::show, Some("the future work in the conclusion")),
        Kind::EarlyStopMetrics => (stop_metrics::show, Some("Figures 3 and 8 to 11")),
        Kind::TopK => (operating_points::throughputs, Some("“Comparison with Top-k Search”")),
        Kind::Lambda => (frontiers::show, Some("“Doubling Beam Search”")),
        Kind::RadiusSweep => (radii::sweep, Some("Figure 2")),
        Kind::ResultCounts => (counts::show, Some("Table 2")),
        Kind::Datasets => (counts::datasets, Some("Table 1")),
    }
}

pub(crate) fn items(experiment: &Results, all: &[Results]) -> Vec<Item> {
    let (view, answers) = view(experiment.kind);
    // The paper's datasets take hours each, and each is judged by itself, so they may be of several runs.
    let is_of_one_run = answers.is_none() && ![Kind::Smoke, Kind::BuildEffect].contains(&experiment.kind);
    if let Some(refusal) = is_of_one_run.then(|| provenance::refusal(experiment, &[])).flatten() {
        return vec![refusal];
    }
    let mut items = if experiment.measurements.is_empty() { Vec::new() } else { view(experiment, all) };
    let plot = Plot::of(experiment).filter(|_| !items.is_empty());
    let answers = answers.filter(|_| plot.is_none());
    if let Some(plot) = plot {
        // Its figure takes the place of the kind's own.
        items.retain(|item| matches!(item, Item::Table(_)));
        items.splice(0..0, chosen::show(experiment, plot));
    }
    for item in &mut items {
        let Item::Figure(figure) = item else { continue };
        figure.subtitle = answers.map(|place| match experiment.is_named_for_its_kind() {
            true => format!("Answers {place} of the paper"),
            false => "Not in the paper".into(),
        });
        let notes = &mut figure.footnotes;
        notes.extend(experiment.facts(Key::Missing).iter().map(|missing| format!("Missing: {missing}.")));
        let failed = experiment
            .facts(Key::Failure)
            .into_iter()
            .map(|failure| failure.split(": ").next().unwrap_or(failure));
        notes.extend(failed.map(|data| format!("Failed: {data}; the report says why.")));
        notes.extend(
            (experiment.fact(Key::Optimised) == "false").then(|| "Timed with a debug build.".to_owned()),
        );
        notes.dedup();
    }
    items
}
