//! Times variants over their settings.
//!
//! Each setting first runs once, which shows how far the sweep should go. The timed
//! repetitions then take the variants in turn, so that a slow spell of the machine hits them all.

use std::ops::ControlFlow;

use rangeann_core::{Error, RangeResults, Result, Unit};
use rangeann_datasets::profile::Profile;

use super::Measured;
use crate::Experiment;
use crate::contestants::{self, Contestant, Entry, Task, Trial};
use crate::experiment::{Method, Target};
use crate::sheet::Row;
use crate::site::Site;
use crate::variant::{Setting, Variant, round};

/// A setting to time, and the targets that it is the fastest way to reach.
struct Point {
    setting: Setting,
    targets: Vec<Option<Target>>,
    /// Whether a cold start would show in its time.
    is_brief: bool,
}

impl Point {
    fn new(setting: &Setting, target: Option<Target>, trial: &Trial) -> Self {
        Self { setting: setting.clone(), targets: vec![target], is_brief: trial.seconds < 1.0 }
    }
}

struct Runner<'a> {
    variant: &'a Variant,
    contestant: Box<dyn Contestant + 'a>,
    points: Vec<Point>,
    rows: Vec<Row>,
}

pub(super) fn measure(
    site: &Site<'_>,
    experiment: &Experiment,
    variants: &[&Variant],
) -> Result<Vec<Measured>> {
    let mut radii = vec![experiment.radius(site)];
    if !experiment.method.mean_matches.is_empty() {
        let profile =
            Profile::measure(&site.data.base, Some(&site.queries), site.dataset.metric, site.progress)?;
        radii = experiment.method.mean_matches.iter().map(|&mean| round(profile.radius_for(mean))).collect();
        // The largest first, so that its truth serves the others.
        radii.sort_by(|a, b| b.total_cmp(a));
        radii.dedup();
    }
    let mut all: Vec<Measured> = variants.iter().map(|_| Measured::default()).collect();
    for radius in radii {
        measure_at(site, experiment, variants, radius, &mut all)?;
    }
    Ok(all)
}

pub(super) fn measure_together(
    site: &Site<'_>,
    experiment: &Experiment,
    variants: &[&Variant],
) -> Result<Vec<Measured>> {
    Ok(vec![Measured::together(measure(site, experiment, variants)?, variants)])
}

fn measure_at(
    site: &Site<'_>,
    experiment: &Experiment,
    variants: &[&Variant],
    radius: f64,
    all: &mut [Measured],
) -> Result<()> {
    let (method, in_range) = (&experiment.method, site.truth(radius)?);
    let nearest =
        variants.iter().map(|variant| variant.k.map(|k| site.truths().nearest(k, site.progress)).transpose());
    let nearest: Vec<Option<RangeResults>> = nearest.collect::<Result<_>>()?;
    let lead = Row::default()
        .with("radius", radius)
        .with("mean_matches", round(in_range.total() as f64 / in_range.len().max(1) as f64));

    let mut runners = Vec::new();
    for (place, &variant) in variants.iter().enumerate() {
        let task =
            Task { site, experiment, variant, radius, truth: nearest[place].as_ref().unwrap_or(&in_range) };
        let explored = contestants::enter(task).and_then(|entry| match entry {
            Entry::Ready(contestant) => {
                let mut runner = Runner { variant, contestant, points: Vec::new(), rows: Vec::new() };
                runner.explore(site, method, radius).map(|()| runners.push((place, runner)))
            }
            Entry::Missing(reason) => {
                all[place].missing = vec![reason];
                Ok(())
            }
        });
        contain(explored, variant, &mut all[place])?;
    }
    site.progress.begin("timing", (method.repetitions * runners.len()) as u64, Unit::Items);
    for repetition in 0..method.repetitions {
        for (place, runner) in &mut runners {
            contain(runner.repeat(repetition, site.queries.len()), runner.variant, &mut all[*place])?;
            site.progress.step(1)?;
        }
    }
    for (place, runner) in runners {
        if runner.variant.is_ours()
            && runner.variant.k.is_none()
            && runner.rows.iter().any(|row| row.number("outside_radius") > Some(0.0))
        {
            all[place].failures.push("it returned a point outside the radius".into());
        }
        all[place].rows.extend(runner.rows.iter().map(|row| lead.clone().join(row)));
    }
    Ok(())
}

/// One broken contestant does not stop the others.
fn contain(outcome: Result<()>, variant: &Variant, measured: &mut Measured) -> Result<()> {
    match outcome {
        Err(error) if !variant.is_ours() && !matches!(error, Error::Cancelled) => {
            measured.failures = vec![error.to_string()]
        }
        other => other?,
    }
    Ok(())
}

fn reaches(trial: &Trial, target: &Target) -> bool {
    // With no true match a measure is undefined, and so reaches nothing.
    let meets = |measured: Option<f64>, wanted: Option<f64>| wanted.is_none() || measured >= wanted;
    meets(trial.average_precision, target.average_precision) && meets(trial.query_recall, target.query_recall)
}

impl Runner<'_> {
    fn explore(&mut self, site: &Site<'_>, method: &Method, radius: f64) -> Result<()> {
        let all_series = self.variant.series(radius, site.early_stop_radius(radius))?;
        let budget = method.time_budget * self.variant.budget_factor.unwrap_or(1.0) / all_series.len() as f64;
        let whole_curve =
            [Target { average_precision: Some(method.stop_at), query_recall: Some(method.stop_at) }];
        // On a curve every setting is repeated, and otherwise only the few that reach a target.
        let (goals, runs) = if method.targets.is_empty() {
            (&whole_curve[..], 1 + method.repetitions)
        } else {
            (&method.targets[..], 1)
        };
        site.progress.begin(
            &format!("trying {}", self.variant.name),
            all_series.iter().map(Vec::len).sum::<usize>() as u64,
            Unit::Items,
        );
        let mut tried: Vec<(Setting, Trial)> = Vec::new();
        for series in &all_series {
            let mut spent = 0.0;
            self.contestant.explore(series, &mut |setting, trial| {
                spent += runs as f64 * trial.seconds;
                let done =
                    trial.average_precision.is_none() || goals.iter().all(|goal| reaches(&trial, goal));
                let out_of_time = spent + runs as f64 * trial.seconds > budget;
                tried.push((setting.clone(), trial));
                if site.progress.step(1).is_err() || done || out_of_time {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            })?;
        }
        if method.targets.is_empty() {
            self.points = tried.iter().map(|(setting, trial)| Point::new(setting, None, trial)).collect();
            return Ok(());
        }
        for target in &method.targets {
            // Within a series the first to reach a target does the least work, whatever the clock said.
            let first = |series: &Vec<Setting>| {
                tried.iter().find(|(setting, trial)| {
                    reaches(trial, target) && self.contestant.same_series(series, setting)
                })
            };
            match all_series.iter().filter_map(first).min_by(|a, b| a.1.seconds.total_cmp(&b.1.seconds)) {
                Some((setting, trial)) => {
                    match self.points.iter_mut().find(|point| point.setting == *setting) {
                        Some(point) => point.targets.push(Some(*target)),
                        None => self.points.push(Point::new(setting, Some(*target), trial)),
                    }
                }
                None => {
                    let accuracy = |trial: &Trial| {
                        trial.average_precision.zip(trial.query_recall).map_or(0.0, |(a, b)| a + b)
                    };
                    let closest = tried.iter().max_by(|a, b| accuracy(&a.1).total_cmp(&accuracy(&b.1)));
                    self.rows.extend(
                        closest
                            .map(|(setting, trial)| row(self.variant, setting, Some(*target), trial, None)),
                    );
                }
            }
        }
        Ok(())
    }

    fn repeat(&mut self, repetition: usize, queries: usize) -> Result<()> {
        let settings: Vec<Setting> = self.points.iter().map(|point| point.setting.clone()).collect();
        let Some(first) = self.points.first() else { return Ok(()) };
        if first.is_brief {
            self.contestant.warm_up(&first.setting)?;
        }
        for (point, trial) in self.points.iter().zip(self.contestant.run(&settings)?) {
            self.rows.extend(point.targets.iter().map(|&target| {
                row(self.variant, &point.setting, target, &trial, Some((repetition, queries)))
            }));
        }
        Ok(())
    }
}

/// Without a repetition, the row says that the target was not reached and how close the variant came.
fn row(
    variant: &Variant,
    setting: &Setting,
    target: Option<Target>,
    trial: &Trial,
    timed: Option<(usize, usize)>,
) -> Row {
    let time = |value: Option<f64>| value.filter(|_| timed.is_some()).map(round);
    Row::default()
        .with("algorithm", serde_json::json!(variant.algorithm).as_str().unwrap_or_default())
        .with("setting", setting.label())
        .maybe("beam", setting.number("beam"))
        .maybe("early_stop_cutoff", setting.number("cutoff"))
        .maybe("lambda", variant.lambda)
        .maybe("k", variant.k)
        .with("threads", variant.threads.unwrap_or_else(rayon::current_num_threads))
        .maybe("target_precision", target.and_then(|target| target.average_precision))
        .maybe("target_recall", target.and_then(|target| target.query_recall))
        .maybe("reached", target.map(|_| timed.is_some()))
        .maybe("repetition", timed.map(|(repetition, _)| repetition))
        .maybe("average_precision", trial.average_precision)
        .maybe("query_recall", trial.query_recall)
        .maybe("results", trial.results)
        .maybe("outside_radius", trial.outside_radius.filter(|_| variant.k.is_none()))
        .maybe("distance_computations", trial.distance_computations)
        .maybe("seconds", time(Some(trial.seconds)))
        .maybe("qps", time(timed.map(|(_, queries)| queries as f64 / trial.seconds)))
        .maybe("first_phase_seconds", time(trial.phases.map(|phases| phases[0])))
        .maybe("second_phase_seconds", time(trial.phases.map(|phases| phases[1])))
        .maybe("p50_microseconds", time(trial.latency.map(|latency| latency[0] * 1e6)))
        .maybe("p99_microseconds", time(trial.latency.map(|latency| latency[1] * 1e6)))
        .maybe("calibration_seconds", time(trial.calibration_seconds))
}
