use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use rangeann_core::text::show_number;
use rangeann_core::{Metric, Rows};
use rangeann_formats::VectorFile;
use rangeann_index::{RadiusProfile, RadiusRow};
use serde_json::json;

use crate::inputs::{BaseArgs, ReadArgs, precision_of};
use crate::terminal::aligned;
use crate::{Context, Summary};

#[derive(Args)]
pub(crate) struct Radius {
    #[command(flatten)]
    base: BaseArgs,
    /// The query vectors [default: rows of the base, each without itself]
    #[arg(long, value_name = "FILE", num_args = 1..)]
    queries: Option<Vec<PathBuf>>,
    /// Draw the curve to an .svg, .png or .pdf file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Print a few real pairs at each radius, by their text in this column
    #[arg(long, value_name = "COLUMN")]
    show: Option<String>,
    #[command(flatten)]
    read: ReadArgs,
}

const SHOWN_PAIRS: usize = 3;
const SHOWN_CHARACTERS: usize = 160;

/// Queries may lack the column.
fn text_of(file: &VectorFile, row: u32) -> String {
    file.texts
        .as_ref()
        .or(file.labels.as_ref())
        .map_or_else(|| format!("row {row}"), |texts| texts[row as usize].clone())
}

/// With nothing in it that a terminal would act on.
fn one_line(text: &str) -> String {
    let cut = text.chars().nth(SHOWN_CHARACTERS).map(|_| '…');
    text.chars().take(SHOWN_CHARACTERS).map(|c| if c.is_control() { ' ' } else { c }).chain(cut).collect()
}

impl Radius {
    pub(super) fn run(mut self, context: &Context) -> Result<Summary> {
        let (progress, metric) = (&context.terminal, self.base.metric()?);
        self.read.text_column = self.show.clone();
        let base = self.base.open(&self.read, progress)?;
        let mut query_file =
            self.queries.as_ref().map(|path| self.read.open_queries_of(path, &base, progress)).transpose()?;
        if let Some(file) = &mut query_file {
            self.read.match_precision(precision_of(&base), file, metric, f64::INFINITY.into())?;
        }
        let profile = RadiusProfile::measure(
            &base,
            query_file.as_ref().map(|file| file.load()).transpose()?.as_ref(),
            metric,
            progress,
        )?;

        let advice = profile.advice();
        let suggested = advice.suggested_radius;

        let queries = query_file.as_ref().unwrap_or(&base);
        self.read.check_rounding((base.rounding(), &base.path), queries, metric, suggested.into())?;

        if let Some(path) = &self.plot {
            let (low, high) = (profile.extent().0, advice.radii.last().map_or(suggested, |row| row.radius));
            let point = |radius| (radius, profile.mean_matches(radius), profile.share_without_match(radius));
            let curve: Vec<_> =
                (0..=80).map(|step| point(low + (high - low) * f64::from(step) / 80.0)).collect();
            rangeann_figures::draw_radius_advice(path, metric.name(), &curve, suggested)?;
        }
        let cells = |row: &RadiusRow| {
            vec![
                row.radius.to_string(),
                show_number(row.mean_matches),
                format!("{:.1}%", 100.0 * row.share_without_match),
                format!("{:+.1}%", 100.0 * row.growth_if_one_percent_wider),
                format!("{:+.2} points", 100.0 * row.shift_if_one_percent_wider),
                if row.radius == suggested { "<- suggested" } else { "" }.into(),
            ]
        };
        let wider = if metric == Metric::Hamming { "1 bit" } else { "1%" };
        let table = aligned(
            &[
                "radius",
                "mean matches",
                "no match",
                &format!("matches if {wider} wider"),
                &format!("no match if {wider} wider"),
                "",
            ],
            advice.radii.iter().map(cells),
        );
        let why = "the least sensitive one at which 5% to 50% of queries have a match";
        let mut json = json!(advice);
        json["metric"] = json!(metric);
        let (mut shown, mut before) = (String::new(), f64::NEG_INFINITY);
        for (place, row) in advice.radii.iter().enumerate().filter(|_| self.show.is_some()) {
            let is_new = |&(_, _, distance): &(u32, u32, f32)| distance > before as f32;
            let pairs = Vec::from_iter(profile.examples(row.radius).take_while(is_new).take(SHOWN_PAIRS));
            let texts =
                |&(a, b, distance): &(u32, u32, f32)| (text_of(queries, a), text_of(&base, b), distance);
            shown.extend(pairs.first().map(|_| format!("Just within {}:\n", row.radius)));
            shown.extend(pairs.iter().map(texts).map(|(a, b, distance)| {
                format!(
                    "  {:<10} {}\n  {:10} {}\n",
                    show_number(distance.into()),
                    one_line(&a),
                    "",
                    one_line(&b)
                )
            }));
            shown.extend(pairs.first().map(|_| "\n"));
            json["radii"][place]["pairs"] = pairs
                .iter()
                .map(texts)
                .map(|(a, b, distance)| json!({ "a": a, "b": b, "distance": distance }))
                .collect();
            before = row.radius;
        }
        Ok(Summary::new(
            format!(
                "{shown}{table}\nSuggested {metric} radius: {suggested}, {why} ({} sampled).\nExact copies are left out, since they match at any radius.",
                profile.queries
            ),
            json,
        ))
    }
}
