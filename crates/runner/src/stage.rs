//! A stage is what is measured and stored at once: one variant of an experiment on one workload, or all
//! of its variants if they must be timed together.

use std::fs;
use std::path::{Path, PathBuf};

use rangeann_core::{Result, files};
use rangeann_datasets::cache::{self, Cache};
use rangeann_datasets::catalog::Dataset;
use rangeann_measurements::{Key, Kind};
use serde::{Deserialize, Serialize};

use crate::contestants::fingerprint;
use crate::experiment::Experiment;
use crate::machine::Machine;
use crate::settings::Settings;
use crate::trial::Measured;
use crate::variant::Variant;
use crate::workload::{Identity, Workload};
use crate::{cases, kinds, sweep};

#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) measured: Measured,
    pub(crate) machine: Machine,
    pub(crate) commit: String,
}

impl Record {
    pub(crate) fn new(measured: Measured) -> Self {
        Self { measured, machine: Machine::this(), commit: env!("RANGEANN_COMMIT").into() }
    }

    /// A contestant that is missing or broken now may be there next time, so such a record is not reused.
    fn is_final(&self) -> bool {
        let is_absent = self.measured.has(Key::Missing) && self.measured.rows.is_empty();
        !is_absent && !self.measured.has(Key::Failure)
    }
}

pub(crate) struct Stage<'a> {
    /// Nothing stands for all the variants together.
    variant: Option<&'a Variant>,
    path: PathBuf,
}

impl Stage<'_> {
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// What the last attempt left.
    pub(crate) fn record(&self) -> Option<Record> {
        let record: Record = serde_json::from_slice(&fs::read(&self.path).ok()?).ok()?;
        Some(match self.variant {
            Some(variant) => Record { measured: record.measured.named(&variant.name), ..record },
            None => record,
        })
    }

    pub(crate) fn is_done(&self) -> bool {
        self.record().is_some_and(|record| record.is_final())
    }
}

/// The stages of an experiment on a workload, each named by everything that decides its rows.
pub(crate) fn stages_of<'a>(
    experiment: &'a Experiment,
    dataset: &Dataset,
    identity: &Identity,
    settings: &Settings,
) -> Vec<Stage<'a>> {
    let Dataset { radius, early_stop_radius, faiss, synthetic, counts_caveat, .. } = dataset;
    let published =
        format!("{:?} {:?} {:?}", dataset.published_counts, dataset.published_matches, dataset.resembles);
    let recipes: Vec<_> =
        experiment.recipes(dataset).iter().map(|recipe| cache::key(&recipe.key())).collect();
    let entry = format!("{radius} {early_stop_radius:?} {faiss:?} {synthetic} {counts_caveat:?} {published}");
    // The host that submits to a cluster is not like the nodes that measure.
    let machine =
        settings.cluster.as_ref().map_or_else(|| cache::key(&Machine::this()), |cluster| cluster.nodes());
    let program = (env!("RANGEANN_SOURCE_OF_ROWS"), cfg!(debug_assertions));
    let common = (program, experiment.kind, &experiment.method, recipes, entry, identity, machine);
    let stage = |variant: Option<&'a Variant>| {
        let variants = variant.map_or_else(|| experiment.variants.iter().collect(), |variant| vec![variant]);
        // A program that is edited or supplied anew must be measured anew.
        let peers: Vec<_> =
            variants.iter().map(|variant| fingerprint(variant, experiment, settings)).collect();
        let names: Vec<_> =
            variants.iter().filter(|_| variant.is_none()).map(|variant| &variant.name).collect();
        let key = cache::key(&(&common, &variants, names, peers));
        Stage { variant, path: Cache::new(&settings.fetch.data_dir).path("stages", &format!("{key}.json")) }
    };
    match experiment.kind {
        // It only describes the data, which takes no time.
        Kind::Datasets => Vec::new(),
        // A ratio at a target counts only if both of its sides come from one run.
        _ if experiment.needs().takes("compare_at") && experiment.method.targets.is_empty() => {
            experiment.variants.iter().map(Some).map(stage).collect()
        }
        _ => vec![stage(None)],
    }
}

/// Gives one result for each of `variants`, or with none of those, one for the whole experiment.
pub(crate) fn measure_cases(
    workload: &Workload<'_>,
    experiment: &Experiment,
    variants: &[&Variant],
) -> Result<Vec<Measured>> {
    let mut all = Vec::from_iter((0..variants.len().max(1)).map(|_| Measured::default()));
    cases::each(workload, experiment, &mut |workload, experiment, case| {
        let each = match variants {
            [] => vec![kinds::measure(workload, experiment)?],
            _ => sweep::measure(workload, experiment, variants)?,
        };
        all.iter_mut().zip(each).for_each(|(all, own)| all.append(own.in_case(case)));
        Ok(())
    })?;
    Ok(all)
}

/// Measures `stages` of an experiment and stores each.
pub(crate) fn measure(workload: &Workload<'_>, experiment: &Experiment, stages: &[&Stage<'_>]) -> Result<()> {
    if stages.is_empty() {
        return Ok(());
    }
    let each = measure_cases(
        workload,
        experiment,
        &Vec::from_iter(stages.iter().filter_map(|stage| stage.variant)),
    )?;
    stages.iter().zip(each).try_for_each(|(stage, measured)| {
        files::write_with(&stage.path, |file| Ok(serde_json::to_writer(file, &Record::new(measured))?))
    })
}
