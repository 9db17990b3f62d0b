//! How each kind of experiment is measured.

mod costs;
mod dedup;
mod growth;
mod limits;
mod radius_sweep;
mod result_counts;
mod script;
mod smoke;
mod stop_metrics;
mod stopwatch;

use rangeann_core::{Result, Rows};
use rangeann_measurements::{Description, Kind};

use crate::builds::Build;
use crate::experiment::Experiment;
use crate::trial::Measured;
use crate::variant::Variant;
use crate::workload::Workload;
use crate::{faiss, sweep};

/// Measures all of an experiment at once.
pub(crate) fn measure(workload: &Workload<'_>, experiment: &Experiment) -> Result<Measured> {
    let variants: Vec<&Variant> = experiment.variants.iter().collect();
    let each_build = |measure: fn(&Workload<'_>, &Experiment, &Build) -> Result<Measured>| {
        let mut all = Measured::default();
        for build in &experiment.method.builds {
            all.append(measure(workload, experiment, build)?);
        }
        Ok(all)
    };
    match experiment.kind {
        Kind::Datasets => Ok(describe(workload, experiment)),
        Kind::RadiusSweep => radius_sweep::measure(workload, experiment),
        Kind::ResultCounts => result_counts::measure(workload, experiment),
        Kind::Dedup => dedup::measure(workload, experiment),
        Kind::Script => script::measure(workload, experiment),
        Kind::Smoke => smoke::measure(workload, experiment),
        Kind::EarlyStopMetrics => each_build(stop_metrics::measure),
        Kind::Costs => each_build(costs::measure),
        Kind::Growth => each_build(growth::measure),
        Kind::Limits => each_build(limits::measure),
        Kind::Speed
        | Kind::Ablation
        | Kind::QpsPrecision
        | Kind::SizeScaling
        | Kind::PhaseTimes
        | Kind::RadiusEffect
        | Kind::EarlyStopEffect
        | Kind::LearnedStop
        | Kind::TopK
        | Kind::Lambda
        | Kind::BuildEffect => {
            Ok(sweep::together(sweep::measure(workload, experiment, &variants)?, experiment))
        }
    }
}

/// A dataset's row in the tables of datasets and parameters.
fn describe(workload: &Workload<'_>, experiment: &Experiment) -> Measured {
    let dataset = workload.dataset;
    let description = Description {
        element: workload.data.base.element().to_string(),
        radius: experiment.radius(dataset),
        early_stop_radius: dataset.early_stop_radius,
        faiss_factory: faiss::catalog_factory(dataset, workload.rows()),
        faiss_flat_factory: faiss::flat_factory(workload.rows()),
        source: dataset.source.clone(),
        licence: dataset.licence.clone().unwrap_or_default(),
    };
    Measured::of(&Build::default().columns(dataset), [description])
}
