use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use rangeann_core::Rows;
use rangeann_core::text::show_number;
use rangeann_datasets::profile::Profile;
use serde_json::json;

use crate::inputs::{BaseArgs, ReadArgs};
use crate::terminal::aligned;
use crate::{Context, Summary};

/// The shares of queries with a match among which a radius is suggested. As in the paper, most have none.
const MATCHING: [f64; 5] = [0.05, 0.1, 0.2, 0.3, 0.5];

#[derive(Args)]
pub(crate) struct Radius {
    #[command(flatten)]
    base: BaseArgs,
    /// The query vectors [default: rows of the base, each without itself]
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    /// Draw the curve to an .svg, .png or .pdf file
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    read: ReadArgs,
}

/// A radius near `radius` that is short to type and no smaller.
fn tidy(radius: f64) -> f64 {
    let short = |radius: f64| format!("{radius:.3e}").parse().unwrap_or(radius);
    if short(radius) >= radius { short(radius) } else { short(radius + radius.abs() * 6e-4) }
}

impl Radius {
    pub(super) fn run(self, context: &Context) -> Result<Summary> {
        let (progress, metric) = (&context.terminal, self.base.metric);
        let base = self.base.open(&self.read, progress)?;
        let query_file = self
            .queries
            .as_ref()
            .map(|path| self.read.open_queries(path, base.dim(), &base.path, progress))
            .transpose()?;
        let profile = Profile::measure(
            &base,
            query_file.as_ref().map(|file| file.load(metric)).transpose()?.as_ref(),
            metric,
            progress,
        )?;

        let wider = |radius: f64| radius + 0.01 * radius.abs();
        let growth = |radius: f64| {
            profile.mean_matches(wider(radius)) / profile.mean_matches(radius).max(f64::MIN_POSITIVE) - 1.0
        };
        let shift =
            |radius: f64| profile.share_without_match(wider(radius)) - profile.share_without_match(radius);
        let candidates = MATCHING
            .map(|share| tidy(profile.nearest[(share * profile.nearest.len() as f64) as usize].into()));
        let suggested =
            candidates.into_iter().min_by(|&a, &b| growth(a).total_cmp(&growth(b))).unwrap_or_default();
        let mut radii: Vec<f64> = [0.01, 0.1, 1.0, 10.0, 100.0, 1000.0]
            .map(|mean| tidy(profile.radius_for(mean)))
            .into_iter()
            .chain(candidates)
            .collect();
        radii.sort_by(f64::total_cmp);
        radii.dedup();

        if let Some(path) = &self.plot {
            let (low, high) = (profile.extent().0, radii[radii.len() - 1]);
            let point = |radius| (radius, profile.mean_matches(radius), profile.share_without_match(radius));
            let curve: Vec<_> =
                (0..=80).map(|step| point(low + (high - low) * f64::from(step) / 80.0)).collect();
            rangeann_figures::draw_radius_advice(path, metric.name(), &curve, suggested)?;
        }
        let cells = |&radius: &f64| {
            let (mean, none) =
                (show_number(profile.mean_matches(radius)), 100.0 * profile.share_without_match(radius));
            let mark = if radius == suggested { "<- suggested" } else { "" };
            vec![
                radius.to_string(),
                mean,
                format!("{none:.1}%"),
                format!("{:+.1}%", 100.0 * growth(radius)),
                format!("{:+.2} points", 100.0 * shift(radius)),
                mark.into(),
            ]
        };
        let table = aligned(
            &["radius", "mean matches", "no match", "matches if 1% wider", "no match if 1% wider", ""],
            radii.iter().map(cells),
        );
        let why = "the least sensitive one at which 5% to 50% of queries have a match";
        let row = |&radius: &f64| {
            json!({
                "radius": radius, "mean_matches": profile.mean_matches(radius), "share_without_match": profile.share_without_match(radius),
                "growth_if_one_percent_wider": growth(radius), "whole_base": profile.is_exact(radius),
            })
        };
        let json = json!({ "metric": metric, "sampled_queries": profile.queries, "suggested_radius": suggested, "radii": radii.iter().map(row).collect::<Vec<_>>() });
        Ok(Summary::new(
            format!("{table}\nSuggested {metric} radius: {suggested}, {why} ({} sampled).", profile.queries),
            json,
        ))
    }
}
