//! An experiment's files: its CSV, the facts of its run, and a copy of its TOML.

use std::fs;
use std::path::PathBuf;

use rangeann_core::{Result, Rows, files};
use rangeann_measurements::{Data, Fact, Key, Measurement, Plot, Results, Stamp, Values};

use crate::experiment::Experiment;
use crate::machine::Machine;
use crate::plan::{Plan, Visit};
use crate::settings::Settings;
use crate::stage::Record;
use crate::trial::Case;
use crate::workload::Workload;

/// What an experiment's files hold: the rows of this run so far, and those of earlier runs that it leaves alone.
pub(crate) struct Publication<'a> {
    experiment: &'a Experiment,
    settings: &'a Settings,
    measurements: Vec<Measurement>,
    /// Those about one dataset.
    facts: Vec<Fact>,
    machine: Option<Machine>,
}

impl Visit<'_> {
    fn covers(&self, dataset: &str, rows: Option<usize>) -> bool {
        self.dataset.name == dataset && (self.rows.is_none() || rows.is_none() || self.rows == rows)
    }
}

fn radius_of(row: &Measurement) -> Option<f64> {
    match &row.values {
        Values::Timing(own) => Some(own.radius),
        Values::CountBin(own) => Some(own.radius),
        Values::StopBin(own) => Some(own.radius),
        _ => None,
    }
}

impl<'a> Publication<'a> {
    /// Keeps the earlier rows of datasets that `--only` leaves out, and of the run's datasets at other
    /// scales. Those that the run measures again stay until it has.
    pub(crate) fn open(experiment: &'a Experiment, plan: &Plan<'a>) -> Result<Self> {
        let (settings, path) = (plan.settings, plan.settings.out.join(format!("{}.csv", experiment.name)));
        let earlier = Some(&path).filter(|path| path.exists()).map(|path| Results::read(path)).transpose()?;
        let Results { mut measurements, about: mut facts, .. } =
            earlier.filter(|earlier| earlier.kind == experiment.kind).unwrap_or_default();
        let own: Vec<_> = plan.visits.iter().filter(|visit| visit.runs(experiment)).collect();
        let stays = |dataset: &str, rows: Option<usize>| {
            let is_left_out = !settings.only.iter().any(|name| name.eq_ignore_ascii_case(dataset));
            let rows = rows.filter(|_| experiment.sizes.get(None).is_some());
            !settings.only.is_empty() && is_left_out || own.iter().any(|visit| visit.covers(dataset, rows))
        };
        measurements.retain(|row| stays(&row.data.dataset, Some(row.data.rows)));
        facts.retain(|fact| !fact.dataset.is_empty() && stays(&fact.dataset, fact.rows));
        Ok(Self { experiment, settings, measurements, facts, machine: None })
    }

    /// Drops what earlier runs found on a workload. This comes only once there are rows to put in their
    /// place, so a failure loses nothing.
    pub(crate) fn replace(&mut self, workload: &Workload<'_>) {
        let (name, rows, identity) = (&workload.dataset.name, workload.rows(), &workload.identity);
        self.measurements.retain(|row| row.data.dataset != *name || row.data.rows != rows);
        self.facts.retain(|fact| fact.dataset != *name || fact.rows.is_some_and(|own| own != rows));
        let checksums = format!("{rows} rows: base {}, queries {}", identity.base, identity.queries);
        self.note(name, Some(rows), Key::Checksum, checksums);

        let (experiment, radius) = (self.experiment, self.experiment.radius(workload.dataset));
        let mut kept = self.measurements.iter().filter(|row| row.data.dataset == *name);
        let other =
            kept.find_map(|row| Some((row.data.label(), radius_of(row).filter(|&own| own != radius)?)));
        let has_one_radius =
            experiment.method.mean_matches.0.is_empty() && experiment.method.radius.0.len() <= 1;
        if let Some((data, other)) = other.filter(|_| has_one_radius) {
            let file = &experiment.name;
            workload
                .progress
                .note(&format!("warning: {file}.csv still has {data} at the radius {other}, not {radius}"));
        }
    }

    /// Drops the failures of earlier attempts.
    pub(crate) fn retry(&mut self, visit: &Visit<'_>) {
        self.facts.retain(|fact| fact.key != Key::Failure || !visit.covers(&fact.dataset, fact.rows));
    }

    pub(crate) fn note(&mut self, dataset: &str, rows: Option<usize>, key: Key, value: String) {
        let fact = Fact { key, dataset: dataset.to_owned(), value, rows };
        if !self.facts.contains(&fact) {
            self.facts.push(fact);
        }
    }

    pub(crate) fn add_rows(&mut self, workload: &Workload<'_>, record: Record) {
        let dataset = workload.dataset;
        let suite = if dataset.synthetic { Some(Data::SYNTHETIC) } else { dataset.suite.as_deref() };
        let data = Data {
            kind: self.experiment.kind,
            suite: suite.unwrap_or(Data::OWN).into(),
            dataset: dataset.name.clone(),
            title: dataset.title.clone(),
            rows: workload.rows(),
            dim: workload.data.base.dim(),
            queries: workload.queries.len(),
            metric: dataset.metric,
            resembles: dataset.resembles.join(" "),
            swept: String::new(),
        };
        let stamp = Stamp { kernel: record.machine.kernel.clone(), commit: record.commit };
        let row = |(Case { swept, dim }, build, values)| {
            let data = Data { swept, dim: dim.unwrap_or(data.dim), ..data.clone() };
            Measurement { data, build, values, stamp: stamp.clone() }
        };
        self.measurements.extend(record.measured.rows.into_iter().map(row));
        self.machine = Some(record.machine);
    }

    /// Returns the path of the CSV.
    pub(crate) fn write(&mut self) -> Result<PathBuf> {
        let Self { experiment, settings, .. } = *self;
        self.measurements.sort_by_cached_key(|row| (settings.place_of(&row.data.dataset), row.data.rows));
        self.facts.sort_by_cached_key(|fact| (settings.place_of(&fact.dataset), fact.rows));
        let variants: Vec<_> = experiment.variants.iter().map(|variant| (&variant.name, variant)).collect();
        let configuration =
            serde_json::json!({ "scale": settings.scale, "method": experiment.method, "variants": variants });
        let machine = self.machine.clone().unwrap_or_else(Machine::this);
        let of_run = [
            Fact::of_run(Key::Kind, experiment.kind),
            Fact::of_run(Key::Title, &experiment.title),
            Fact::of_run(Key::Caption, &experiment.caption),
            Fact::of_run(Key::Suite, &settings.suite),
            Fact::of_run(Key::Version, env!("CARGO_PKG_VERSION")),
            Fact::of_run(Key::Commit, env!("RANGEANN_COMMIT")),
            Fact::of_run(Key::Source, env!("RANGEANN_SOURCE_OF_ROWS")),
            Fact::of_run(Key::Cpu, machine.cpu),
            Fact::of_run(Key::Threads, machine.threads),
            Fact::of_run(Key::Kernel, machine.kernel),
            Fact::of_run(Key::Optimised, !cfg!(debug_assertions)),
            Fact::of_run(Key::Seed, experiment.method.builds[0].recipe(None).options.seed),
            Fact::of_run(Key::Configuration, configuration),
        ];
        let path = |extension: &str| settings.out.join(format!("{}.{extension}", experiment.name));
        let source = fs::canonicalize(&experiment.source.path).ok();
        if fs::canonicalize(path("toml")).ok().is_none_or(|copy| Some(copy) != source) {
            files::write(&path("toml"), &experiment.source.text)?;
        }
        let plot = experiment.plot.as_ref().map(Plot::fact);
        let (name, kind, about) =
            (experiment.name.clone(), experiment.kind, [&of_run[..], plot.as_slice(), &self.facts].concat());
        Results { name, kind, measurements: self.measurements.clone(), about }.write(&settings.out)?;
        Ok(path("csv"))
    }
}
