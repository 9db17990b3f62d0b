//! Histograms of the early-stopping metrics: a figure for each dataset, and one of d_visited for all.

use rangeann_measurements::{Results, Row, StopBin, Subset, group};

use super::item::{Item, by_data, grid};
use crate::axis::{Axis, Scale};
use crate::chart::{Figure, Mark, Panel};
use crate::points::matching;
use crate::style::Style;

type Bin<'a> = Row<'a, StopBin>;

fn symbol(metric: &str) -> String {
    format!("d_{}", metric.replace("-over-", " / d_"))
}

fn style(matches: &str) -> Style {
    Style::nth(StopBin::GROUPS.iter().position(|group| *group == matches).unwrap_or(0))
}

fn panel(title: &str, rows: &[Bin<'_>]) -> Panel {
    let (filled, cutoff) = (matching(rows, |bin| bin.count > 0), rows[0].cutoff);
    let y = Axis::around("Queries", Scale::Log, filled.iter().map(|bin| bin.count as f64).chain([1.0]));
    let mut marks = Vec::new();
    for (matches, bins) in group(rows, |row| &row.values.matches) {
        // A log scale has no zero, so the outline drops to the axis and leaves empty bins blank.
        for run in bins.split(|bin| bin.count == 0).filter(|run| !run.is_empty()) {
            let steps = run
                .iter()
                .flat_map(|bin| [bin.bin_low, bin.bin_high].map(|edge| (edge.into(), bin.count as f64)));
            let [first, last] =
                [run[0].bin_low, run[run.len() - 1].bin_high].map(|edge| (edge.into(), y.log_start()));
            marks.push(Mark::Line([first].into_iter().chain(steps).chain([last]).collect(), style(matches)));
        }
    }
    marks.extend(cutoff.map(Mark::Rule));
    let edges = filled.iter().flat_map(|bin| [bin.bin_low.into(), bin.bin_high.into()]);
    Panel {
        title: format!("{title}{}", rows[0].auc.map_or_else(String::new, |auc| format!(" (AUC {auc:.3})"))),
        x: Axis::around(&symbol(&rows[0].stop_metric), Scale::Linear, edges.chain(cutoff)),
        y,
        marks,
    }
}

fn figure(name: &str, title: &str, panels: Vec<(&str, Vec<Bin<'_>>)>) -> Figure {
    let bins = || panels.iter().flat_map(|(_, bins)| bins);
    let drawn =
        StopBin::GROUPS.into_iter().filter(|group| bins().any(|bin| bin.matches == *group && bin.count > 0));
    let note = |bin: &Bin<'_>| {
        let place = match bins().all(|other| (other.step, other.beam) == (bin.step, bin.beam)) {
            true => format!("At step {} of a search with beam {}. ", bin.step, bin.beam),
            false => String::new(),
        };
        place + "The dashed line is the cutoff. The end bins also hold the outermost 0.5%."
    };
    Figure {
        legend: drawn.map(|group| (format!("{group} matches"), style(group))).collect(),
        footnotes: bins().take(1).map(note).collect(),
        ..Figure::new(name, title, panels.iter().map(|(title, bins)| panel(title, bins)).collect())
    }
}

pub(super) fn show(experiment: &Results, _: &[Results]) -> Vec<Item> {
    let datasets = by_data(&experiment.rows::<StopBin>());
    let visited = datasets.iter().map(|(data, rows)| {
        (data.as_str(), matching(rows, |row| row.is_visited() && row.subset == Subset::All))
    });
    let visited = visited.filter(|(_, rows)| !rows.is_empty()).collect();
    let mut items =
        vec![Item::Figure(figure(&experiment.name, &format!("{}: d_visited", experiment.title()), visited))];
    for (data, rows) in &datasets {
        let groups = group(rows, |row| (&row.values.stop_metric, row.subset)).into_iter();
        let title = |subset| if subset == Subset::All { "All queries" } else { "No match found yet" };
        let stem = format!(
            "{}-{} {}",
            rows[0].data.dataset,
            rows[0].data.rows,
            format!("{} {}", rows[0].data.swept, rows[0].build.build).trim()
        );
        let stem: String =
            stem.trim_end().chars().map(|c| if c.is_alphanumeric() { c } else { '-' }).collect();
        let (name, panels) =
            (format!("{}-{stem}", experiment.name), groups.map(|((_, subset), rows)| (title(subset), rows)));
        items.push(Item::Figure(Figure {
            columns: 2,
            ..figure(&name, &format!("{}: {data}", experiment.title()), panels.collect())
        }));
    }
    let title = "AUC of each metric, over all queries and over those with no match found yet. It is undefined where all or none of them have a match";
    items.push(Item::Table(grid(
        experiment,
        title,
        datasets,
        |row| symbol(&row.stop_metric),
        |rows| {
            let auc = |(_, rows): (_, Vec<Bin<'_>>)| {
                rows[0].auc.map_or_else(|| "undefined".into(), |auc| format!("{auc:.3}"))
            };
            group(rows, |row| row.subset).into_iter().map(auc).collect::<Vec<_>>().join(", ")
        },
    )));
    items
}
