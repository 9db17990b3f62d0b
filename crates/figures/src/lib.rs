//! CSV -> figures, tables, verdicts and the report. The same CSV always gives the same bytes.
//!
//! This crate serves the `rangeann` command and may change in any release.
#![allow(missing_docs)]

// A group imports only from itself and the groups below it.
mod report;

mod claims;
mod views;

mod draw;
mod export;

mod canvas;
mod chart;
mod ratio;

mod axis;
mod intervals;
mod points;
mod style;
mod table;

use std::path::Path;

use rangeann_core::{Result, files};
use rangeann_measurements::{Kind, Results};
use rayon::prelude::*;

use self::report::Part;
pub use self::table::Table;
use self::views::Item;

pub struct Drawn {
    pub figures: usize,
    pub tables: usize,
    /// The throughput of each variant at a precision of 0.99, if that was measured.
    pub headline: Option<Table>,
}

/// Draws everything in a directory of results. If a table is refused, it draws the rest and then fails.
pub fn draw_all(results: &Path, out: &Path) -> Result<Drawn> {
    let experiments = Results::read_all(results)?;
    std::fs::create_dir_all(out).map_err(rangeann_core::Error::io(out))?;
    let link = report::relative_link(out, results)?;
    rangeann_core::ensure!(
        !link.is_empty(),
        "{}: the tables would overwrite the results; choose another --out",
        out.display()
    );
    let finish = |item: Item| match item {
        Item::Figure(mut figure) => {
            let svg = draw::svg(&figure)?;
            for format in ["svg", "png", "pdf"] {
                export::write(&out.join(format!("{}.{format}", figure.name)), &svg)?;
            }
            figure.columns = 1;
            Ok(Part::Figure { narrow_svg: draw::svg(&figure)?, name: figure.name, title: figure.title, svg })
        }
        Item::Table(table) => table.write(out).map(|()| Part::Table(table)),
        Item::Refusal(why) => Ok(Part::Refusal(why)),
    };
    let section = |experiment| {
        let parts = views::items(experiment, &experiments).into_par_iter().map(finish);
        Ok((experiment, parts.collect::<Result<Vec<_>>>()?))
    };
    let sections: Vec<_> = experiments.par_iter().map(section).collect::<Result<_>>()?;
    let claims = claims::judge(&experiments);
    if !claims.is_empty() {
        let summary = claims::summary(&claims);
        summary.write(out)?;
        claims::table(&claims).write_after(&(summary.markdown() + "\n"), out)?;
        claims::measurements(&claims).write(out)?;
    }
    files::write(&out.join("index.html"), report::page(&claims, &sections, &link))?;

    let parts = || sections.iter().flat_map(|(_, parts)| parts);
    let refusals = Vec::from_iter(parts().filter_map(|part| match part {
        Part::Refusal(why) => Some(why.as_str()),
        _ => None,
    }));
    rangeann_core::ensure!(refusals.is_empty(), "{}: {}", results.display(), refusals.join("\n"));
    let tables = parts().filter(|part| matches!(part, Part::Table(_))).count();
    let headline = claims::papers(&experiments, Kind::QpsPrecision).map(views::frontiers::summary);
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
