//! The cases of an experiment: one for each combination of the lists that change the question.

use rangeann_core::Result;
use rangeann_index::RadiusProfile;
use rangeann_measurements::Kind;

use crate::experiment::{Experiment, Method};
use crate::reduced;
use crate::trial::{Case, round};
use crate::workload::Workload;

/// Gets the data and the experiment as they are in one case.
type Visitor<'a> = &'a mut dyn FnMut(&Workload<'_>, &Experiment, &Case) -> Result<()>;

pub(crate) fn each(workload: &Workload<'_>, experiment: &Experiment, visit: Visitor<'_>) -> Result<()> {
    if !experiment.is_reduced() {
        return on_data(workload, experiment, None, visit);
    }
    for &dim in &experiment.method.dimensions.0 {
        let (dataset, data) = reduced::cut(workload, dim)?;
        workload.release_index();
        let cut = Workload::new(&dataset, &data, workload.settings, workload.progress)?;
        if workload.settings.fresh {
            cut.forget()?;
        }
        on_data(&cut, experiment, Some(dim), visit)?;
    }
    Ok(())
}

fn on_data(
    workload: &Workload<'_>,
    experiment: &Experiment,
    dim: Option<usize>,
    visit: Visitor<'_>,
) -> Result<()> {
    let method = &experiment.method;
    let mut cases: Vec<(Method, _)> = vec![(method.clone(), Vec::new())];
    method.radius.cross(&mut cases, "radius", |case, radius| case.radius.0 = vec![radius])?;
    if !method.mean_matches.0.is_empty() {
        let Workload { data, queries, dataset, progress, .. } = workload;
        let profile = RadiusProfile::measure_with_copies(&data.base, queries, dataset.metric, *progress)?;
        let choose = |case: &mut Method, mean| case.radius.0 = vec![round(profile.radius_for(mean))];
        method.mean_matches.cross(&mut cases, "mean_matches", choose)?;
    }
    // The largest radius goes first, so that its truth serves the others.
    let radius = |case: &(Method, _)| case.0.radius.one().unwrap_or_default();
    cases.sort_by(|a, b| radius(b).total_cmp(&radius(a)));
    cases.dedup_by_key(|case| radius(case));
    // These kinds show all their radii side by side, so a radius makes no panel of its own.
    if matches!(experiment.kind, Kind::RadiusEffect | Kind::Speed) {
        cases.iter_mut().for_each(|(_, labels)| labels.clear());
    }
    method.beam.cross(&mut cases, "beam", |case, beam| case.beam.0 = vec![beam])?;
    method.step.cross(&mut cases, "step", |case, step| case.step.0 = vec![step])?;
    for (method, labels) in cases {
        let swept = Vec::from_iter(dim.map(|dim| format!("dim={dim}")).into_iter().chain(labels)).join(" ");
        visit(workload, &Experiment { method, ..experiment.clone() }, &Case { swept, dim })?;
    }
    Ok(())
}
