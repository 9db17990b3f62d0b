//! A unit is what is measured and stored at once: one variant of an experiment on one site, or all of
//! its variants if they must be timed together.

use std::fs;
use std::path::{Path, PathBuf};

use rangeann_core::{Result, files, kernels, machine};
use rangeann_datasets::cache::{self, Cache};
use rangeann_datasets::catalog::Dataset;
use rangeann_index::BuildOptions;
use serde::{Deserialize, Serialize};

use crate::kinds::Measured;
use crate::sheet::Row;
use crate::site::{Identity, Site};
use crate::variant::Variant;
use crate::{Experiment, Settings};

/// Where a measurement was made.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Machine {
    pub(crate) cpu: String,
    pub(crate) threads: usize,
    pub(crate) kernel: String,
}

impl Machine {
    pub(crate) fn this() -> Self {
        Self {
            cpu: machine::cpu_name(),
            threads: rayon::current_num_threads(),
            kernel: kernels::active().name().to_owned(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) measured: Measured,
    pub(crate) machine: Machine,
}

impl Record {
    /// A contestant that is missing or broken now may be there next time, so such a record is not reused.
    pub(crate) fn is_final(&self) -> bool {
        let Measured { rows, missing, failures } = &self.measured;
        failures.is_empty() && (missing.is_empty() || !rows.is_empty())
    }
}

pub(crate) struct Unit<'a> {
    /// Nothing stands for all the variants together.
    pub(crate) variant: Option<&'a Variant>,
    path: PathBuf,
}

impl Unit<'_> {
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// What the last attempt left.
    pub(crate) fn record(&self) -> Option<Record> {
        serde_json::from_slice(&fs::read(&self.path).ok()?).ok()
    }

    pub(crate) fn is_done(&self) -> bool {
        self.record().is_some_and(|record| record.is_final())
    }
}

impl Experiment {
    /// Each is named by everything that decides its rows.
    pub(crate) fn units(&self, dataset: &Dataset, identity: &Identity, settings: &Settings) -> Vec<Unit<'_>> {
        let BuildOptions { degree, build_beam, alpha, .. } = self.method.build.options(Some(dataset));
        let Dataset { radius, early_stop_radius, faiss, published_counts, counts_caveat, .. } = dataset;
        let entry = format!(
            "{radius} {early_stop_radius:?} {degree} {build_beam} {alpha} {faiss:?} {published_counts:?} {counts_caveat:?}"
        );
        // The host that submits to a cluster is not like the nodes that measure.
        let machine =
            settings.cluster.as_ref().map_or_else(|| cache::key(&Machine::this()), |cluster| cluster.nodes());
        let unit = |variant| {
            let variants: Vec<&Variant> = self.variants_of(variant);
            // A program that is edited or supplied anew must be measured anew.
            let programs: Vec<_> = variants
                .iter()
                .map(|variant| crate::contestants::fingerprint(variant, self, settings))
                .collect();
            let names: Vec<_> =
                variants.iter().filter(|_| variant.is_none()).map(|variant| &variant.name).collect();
            let version = env!("CARGO_PKG_VERSION");
            let key = cache::key(&(
                version,
                self.kind.name,
                &self.method,
                &variants,
                names,
                programs,
                &entry,
                identity,
                &machine,
            ));
            Unit {
                variant,
                path: Cache::new(&settings.fetch.data_dir).path("stages", &format!("{key}.json")),
            }
        };
        if self.kind.by_variant {
            self.variants.iter().map(Some).map(unit).collect()
        } else {
            vec![unit(None)]
        }
    }

    fn variants_of<'a>(&'a self, unit: Option<&'a Variant>) -> Vec<&'a Variant> {
        unit.map_or_else(|| self.variants.iter().collect(), |variant| vec![variant])
    }

    /// Measures `units` and stores each.
    pub(crate) fn measure(&self, site: &Site<'_>, units: &[&Unit<'_>]) -> Result<()> {
        let Some(measure) = self.kind.measure.filter(|_| !units.is_empty()) else { return Ok(()) };
        let variants: Vec<_> = units.iter().flat_map(|unit| self.variants_of(unit.variant)).collect();
        let machine = Machine::this();
        let stamp = Row::default().with("kernel", &machine.kernel).with("commit", env!("RANGEANN_COMMIT"));
        for (unit, mut measured) in units.iter().zip(measure(site, self, &variants)?) {
            measured.rows = measured.rows.into_iter().map(|row| row.join(&stamp)).collect();
            let record = Record { measured, machine: machine.clone() };
            files::write_with(&unit.path, |file| Ok(serde_json::to_writer(file, &record)?))?;
        }
        Ok(())
    }
}
