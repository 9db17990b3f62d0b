//! CSV -> figures, tables and the report. The same CSV always gives the same bytes.
//!
//! This crate serves the `rangeann` command and may change in any release.
#![allow(missing_docs)]

mod axis;
mod chart;
mod claims;
mod draw;
mod export;
mod report;
mod results;
mod style;
mod table;
mod timings;
mod views;

use std::path::Path;

use rangeann_core::{Result, files};
use rayon::prelude::*;

pub use self::table::Table;
use self::views::Item;

pub struct Drawn {
    pub figures: usize,
    pub tables: usize,
    /// The throughput of each variant at a precision of 0.99, if that was measured.
    pub headline: Option<Table>,
}

/// Draws everything in a directory of results.
pub fn draw_all(results: &Path, out: &Path) -> Result<Drawn> {
    let experiments = results::read_all(results)?;
    std::fs::create_dir_all(out).map_err(rangeann_core::Error::io(out))?;
    let link = report::relative_link(out, results)?;
    rangeann_core::ensure!(
        !link.is_empty(),
        "{}: the tables would overwrite the results; choose another --out",
        out.display()
    );
    let section = |experiment| {
        let finish = |item: Item| match item {
            Item::Figure(figure) => {
                let svg = draw::svg(&figure)?;
                ["svg", "png", "pdf"].iter().try_for_each(|format| {
                    export::write(&out.join(format!("{}.{format}", figure.name)), &svg)
                })?;
                Ok(report::Part::Figure { name: figure.name, title: figure.title, svg })
            }
            Item::Table(table) => table.write(out).map(|()| report::Part::Table(table)),
        };
        Ok((
            experiment,
            views::items(experiment, &experiments).into_par_iter().map(finish).collect::<Result<Vec<_>>>()?,
        ))
    };
    let sections: Vec<_> = experiments.par_iter().map(section).collect::<Result<_>>()?;
    let claims = claims::judge(&experiments);
    if !claims.is_empty() {
        claims::table(&claims).write(out)?;
    }
    files::write(&out.join("index.html"), report::page(&claims, &sections, &link))?;

    let parts = || sections.iter().flat_map(|(_, parts)| parts);
    let tables = parts().filter(|part| matches!(part, report::Part::Table(_))).count();
    let headline = experiments
        .iter()
        .find(|experiment| experiment.kind == "qps-precision")
        .map(views::frontiers::summary);
    Ok(Drawn { figures: parts().count() - tables, tables, headline })
}

/// Draws mean matches and the share of queries with none against the radius. `curve` has all three.
pub fn draw_radius_advice(
    path: &Path,
    metric: &str,
    curve: &[(f64, f64, f64)],
    suggested: f64,
) -> Result<()> {
    export::write(path, &draw::svg(&views::radii::advice(metric, curve, suggested))?)
}
