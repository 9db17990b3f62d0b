use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use rangeann_core::Rows;
use rangeann_core::text::show_number;
use rangeann_index::{RadiusProfile, RadiusRow};
use serde_json::json;

use crate::inputs::{BaseArgs, ReadArgs};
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
    #[command(flatten)]
    read: ReadArgs,
}

impl Radius {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, metric) = (&context.terminal, self.base.metric);
        let base = self.base.open(&self.read, progress)?;
        let query_file =
            self.queries.as_ref().map(|path| self.read.open_queries_of(path, &base, progress)).transpose()?;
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
        let table = aligned(
            &["radius", "mean matches", "no match", "matches if 1% wider", "no match if 1% wider", ""],
            advice.radii.iter().map(cells),
        );
        let why = "the least sensitive one at which 5% to 50% of queries have a match";
        let mut json = json!(advice);
        json["metric"] = json!(metric);
        Ok(Summary::new(
            format!(
                "{table}\nSuggested {metric} radius: {suggested}, {why} ({} sampled).\nExact copies are left out, since they match at any radius.",
                profile.queries
            ),
            json,
        ))
    }
}
