//! Histograms of the early-stopping metrics: a figure for each dataset, and one of d_visited for all.

use super::{Item, by_data};
use crate::axis::{Axis, Scale};
use crate::chart::{Figure, Mark, Panel};
use crate::results::{Experiment, Row, group};
use crate::style::Style;
use crate::timings::matching;

/// An empty bin is drawn here, since a log scale has no zero.
const FLOOR: f64 = 0.5;

fn symbol(metric: &str) -> String {
    format!("d_{}", metric.replace("-over-", " / d_"))
}

fn panel(title: &str, rows: &[&Row]) -> Panel {
    let (mut marks, mut extent) = (Vec::new(), Vec::new());
    for (place, (_, bins)) in group(rows, |row| row.text("matches")).into_iter().enumerate() {
        let step = |row: &Row| {
            ["bin_low", "bin_high"].map(|edge| Some((row.number(edge)?, row.number("count")?.max(FLOOR))))
        };
        let steps: Vec<_> = bins.into_iter().flat_map(step).flatten().collect();
        extent.extend(steps.iter().copied());
        marks.push(Mark::Line(steps, Style::nth(place)));
    }
    let cutoff = rows[0].number("cutoff");
    marks.extend(cutoff.map(Mark::Rule));
    Panel {
        title: format!(
            "{title}{}",
            rows[0].number("auc").map_or_else(String::new, |auc| format!(" (AUC {auc:.3})"))
        ),
        x: Axis::around(
            &symbol(rows[0].text("stop_metric")),
            Scale::Linear,
            extent.iter().map(|point| point.0).chain(cutoff),
        ),
        y: Axis::around("Queries", Scale::Log, extent.iter().map(|point| point.1)),
        marks,
    }
}

pub(super) fn show(experiment: &Experiment, _: &[Experiment]) -> Vec<Item> {
    let (all, datasets) = (experiment.rows(), experiment.by_data());
    let finish = |figure: Figure| {
        let legend = group(&all, |row| row.text("matches"))
            .into_iter()
            .enumerate()
            .map(|(place, (name, _))| (format!("{name} matches"), Style::nth(place)));
        let note = format!(
            "At step {} of a search with beam {}. The dashed line is the cutoff. Empty bins are drawn below 1.",
            all[0].text("step"),
            all[0].text("beam")
        );
        Item::Figure(Figure { legend: legend.collect(), footnotes: vec![note], ..figure })
    };
    let visited = datasets.iter().map(|(data, rows)| {
        (data, matching(rows, |row| row.text("stop_metric") == "visited" && row.text("subset") == "all"))
    });
    let visited =
        visited.filter(|(_, rows)| !rows.is_empty()).map(|(data, rows)| panel(data, &rows)).collect();
    let mut items =
        vec![finish(Figure::new(&experiment.name, &format!("{}: d_visited", experiment.title()), visited))];
    for (data, rows) in &datasets {
        let mut groups = group(rows, |row| (row.text("subset"), row.text("stop_metric")));
        groups.sort_by_key(|((subset, _), _)| *subset);
        let panels = groups
            .iter()
            .map(|((subset, _), rows)| {
                panel(if *subset == "all" { "All queries" } else { "No match found yet" }, rows)
            })
            .collect();
        let stem: String = format!("{}-{}", rows[0].text("dataset"), rows[0].text("rows"))
            .chars()
            .map(|c| if c.is_alphanumeric() { c } else { '-' })
            .collect();
        items.push(finish(Figure {
            columns: 4,
            ..Figure::new(
                &format!("{}-{stem}", experiment.name),
                &format!("{}: {data}", experiment.title()),
                panels,
            )
        }));
    }
    let mut table = by_data(
        experiment,
        "AUC of each metric, over all queries and over those with no match found yet",
        "stop_metric",
        |rows| {
            let aucs = group(rows, |row| row.text("subset")).into_iter().map(|(_, rows)| {
                rows[0].number("auc").map_or_else(|| "undefined".into(), |auc| format!("{auc:.3}"))
            });
            aucs.collect::<Vec<_>>().join(", ")
        },
    );
    table.header.iter_mut().skip(1).for_each(|name| *name = symbol(name));
    items.push(Item::Table(table));
    items
}
