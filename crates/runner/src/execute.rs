//! Carries out a plan. Each finished stage is stored at once, and the CSV files are put together from the
//! stored stages as each workload ends, so a run that is killed and started again neither loses nor doubles a row.

use std::time::Instant;

use rangeann_core::{Error, Progress, Result, kernels};
use rangeann_datasets::cache::Cache;
use rangeann_datasets::fetch::{FetchError, Fetcher};
use rangeann_measurements::Key;

use crate::experiment::Experiment;
use crate::outcome::Outcome;
use crate::plan::{Plan, PlannedStage, Visit};
use crate::publish::Publication;
use crate::settings::Settings;
use crate::stage::{self, Record, Stage, stages_of};
use crate::workload::Workload;
use crate::{slurm, steps};

/// How far a run has got, by the projected cost of its stages.
struct Pace {
    started: Instant,
    /// The stages that are not done yet.
    left: Vec<PlannedStage>,
    total: f64,
}

impl Pace {
    fn new(mut left: Vec<PlannedStage>) -> Self {
        left.retain(|stage| !stage.cached && stage.refusal.is_none());
        Self { started: Instant::now(), total: left.iter().map(|stage| stage.core_hours).sum(), left }
    }

    fn line(&self) -> String {
        let done = 1.0
            - self.left.iter().map(|stage| stage.core_hours).sum::<f64>() / self.total.max(f64::MIN_POSITIVE);
        let seconds = self.started.elapsed().as_secs_f64() * (1.0 - done) / done;
        let left = match seconds {
            // So little says nothing of the rest.
            _ if done < 0.03 => String::new(),
            ..90.0 => format!(", about {:.0} s left", seconds.max(1.0)),
            ..7200.0 => format!(", about {:.0} min left", seconds / 60.0),
            _ => format!(", about {:.1} h left", seconds / 3600.0),
        };
        format!("[{:.0}% done{left}]", 100.0 * done.max(0.0))
    }

    fn finish(&mut self, visit: &Visit<'_>, is_done: impl Fn(&str) -> bool) {
        self.left.retain(|stage| stage.data != visit.label() || !is_done(&stage.stage));
    }
}

struct Run<'a> {
    settings: &'a Settings,
    progress: &'a dyn Progress,
    /// One for each experiment.
    publications: Vec<(&'a Experiment, Publication<'a>)>,
    pace: Pace,
    outcome: Outcome,
}

pub fn execute(plan: &Plan<'_>, progress: &dyn Progress) -> Result<Outcome> {
    kernels::checked()?;
    let settings = plan.settings;
    let _lock = Cache::new(&settings.fetch.data_dir).lock(progress)?;
    let stages = plan.stages();
    plan.lack_of_disk(&stages).map_or(Ok(()), |lack| Err(Error::Invalid(lack)))?;
    let publications =
        plan.experiments.iter().map(|experiment| Ok((experiment, Publication::open(experiment, plan)?)));
    let publications = publications.collect::<Result<_>>()?;
    let submitted = settings.cluster.as_ref().map(|cluster| slurm::submit_and_wait(plan, cluster, progress));
    let outcome = submitted.transpose()?.unwrap_or_default();
    let mut run = Run { settings, progress, publications, pace: Pace::new(plan.stages()), outcome };
    for (place, visit) in plan.visits.iter().enumerate() {
        visit.experiments.iter().for_each(|experiment| run.publication(experiment).retry(visit));
        match run.visit(visit) {
            Ok(()) => {}
            Err(FetchError::Other(Error::Cancelled)) => return Err(Error::Cancelled),
            Err(error @ FetchError::Download { unreachable: true, .. })
                if place == 0 && !plan.has_data_at_hand() =>
            {
                let others =
                    "`make reproduce SUITE=standins` (--suite standins) and `make demo` (--suite demo)";
                return Err(Error::Invalid(format!(
                    "{error}.\nThese run the same experiments without that host: {others}"
                )));
            }
            Err(error) => visit.experiments.iter().for_each(|experiment| run.fail(experiment, visit, &error)),
        }
        run.pace.finish(visit, |_| true);
        for experiment in &visit.experiments {
            let file = run.publication(experiment).write()?;
            run.outcome.files.extend(Some(file).filter(|file| !run.outcome.files.contains(file)));
        }
    }
    for list in [&mut run.outcome.failures, &mut run.outcome.missing] {
        list.sort();
        list.dedup();
    }
    Ok(run.outcome)
}

impl<'a> Run<'a> {
    fn publication(&mut self, experiment: &Experiment) -> &mut Publication<'a> {
        let place = self.publications.iter().position(|(own, _)| own.name == experiment.name);
        &mut self.publications[place.unwrap_or_default()].1
    }

    fn fail(&mut self, experiment: &Experiment, visit: &Visit<'_>, error: &dyn std::fmt::Display) {
        let message = format!("{}: {error}", visit.label());
        if !self.outcome.failures.contains(&message) {
            self.progress.note(&format!("failed: {message}"));
        }
        self.publication(experiment).note(&visit.dataset.name, visit.rows, Key::Failure, message.clone());
        self.outcome.failures.push(message);
    }

    fn visit(&mut self, visit: &Visit<'_>) -> Result<(), FetchError> {
        if let Some(refusal) = visit.stages(self.settings).into_iter().find_map(|stage| stage.refusal) {
            return Err(Error::Invalid(refusal).into());
        }
        let data = Fetcher::new(visit.dataset, visit.rows, &self.settings.fetch)?.fetch(self.progress)?;
        let workload = Workload::new(visit.dataset, &data, self.settings, self.progress)?;
        if self.settings.fresh && self.settings.cluster.is_none() {
            workload.forget()?;
        }
        for experiment in &visit.experiments {
            match self.measure(experiment, visit, &workload) {
                Err(Error::Cancelled) => return Err(Error::Cancelled.into()),
                Err(error) => self.fail(experiment, visit, &error),
                Ok(()) => {}
            }
            let indexes: Vec<_> =
                experiment.recipes(visit.dataset).iter().map(|recipe| recipe.name()).collect();
            self.pace.finish(visit, |stage| {
                stage == experiment.name || stage == "truth" || indexes.iter().any(|index| index == stage)
            });
        }
        Ok(())
    }

    fn measure(&mut self, experiment: &Experiment, visit: &Visit<'_>, workload: &Workload<'_>) -> Result<()> {
        let stages = stages_of(experiment, workload.dataset, &workload.identity, self.settings);
        let described =
            if stages.is_empty() { stage::measure_cases(workload, experiment, &[])? } else { Vec::new() };
        // On a cluster the jobs have measured all that will be.
        if self.settings.cluster.is_none() {
            let wanted: Vec<_> =
                stages.iter().filter(|stage| self.settings.fresh || !stage.is_done()).collect();
            if !wanted.is_empty() {
                self.progress.note(&format!("{}: {} {}", visit.label(), experiment.name, self.pace.line()));
            }
            stage::measure(workload, experiment, &wanted)?;
            self.outcome.reused += stages.len() - wanted.len();
            self.outcome.measured += wanted.iter().filter(|stage| stage.is_done()).count();
        }
        let records: Vec<_> = described
            .into_iter()
            .map(|measured| Some(Record::new(measured)))
            .chain(stages.iter().map(Stage::record))
            .collect();
        if records.iter().any(Option::is_some) {
            self.publication(experiment).replace(workload);
        }
        for record in records {
            let Some(mut record) = record else {
                self.fail(experiment, visit, &format!("{} was not measured", experiment.name));
                continue;
            };
            for (key, text) in std::mem::take(&mut record.measured.facts) {
                self.outcome.missing.extend((key == Key::Missing).then(|| text.clone()));
                match key {
                    Key::Failure => self.fail(experiment, visit, &text),
                    _ => self.publication(experiment).note(
                        &visit.dataset.name,
                        Some(workload.rows()),
                        key,
                        text,
                    ),
                }
            }
            self.publication(experiment).add_rows(workload, record);
        }
        if experiment.export_steps { steps::export(workload, experiment) } else { Ok(()) }
    }
}
