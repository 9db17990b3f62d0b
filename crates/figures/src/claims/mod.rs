//! The paper's claims, each judged from the CSV by a stated rule.

mod data;
mod finding;
mod list;
mod poll;
mod robustness;
mod speed;
mod stopping;
mod tables;
#[cfg(test)]
mod tests;

use rangeann_measurements::{Data, Kind, Measurement, Results, group};

use self::finding::{Case, Finding, Scope};
pub(crate) use self::finding::{Claim, Word};
use self::list::CLAIMS;
pub(crate) use self::tables::{DECISIVE, count, measurements, summary, table};
use crate::points::matching;

/// The size at which the paper makes a claim, unless it names another.
const PAPER_ROWS: usize = 1_000_000;

pub(crate) struct Verdict {
    pub(crate) data: String,
    pub(crate) finding: Finding,
    /// Says so if the data is not the paper's.
    caveat: String,
    /// The average precision at which its case is judged.
    precision: f64,
}

impl Verdict {
    fn unjudged(data: String, finding: Finding) -> Self {
        Self { data, finding, caveat: String::new(), precision: 0.0 }
    }

    /// What follows its word.
    pub(crate) fn detail(&self) -> String {
        let reason = &self.finding.reason;
        format!("{}{}{reason}", self.caveat, if reason.is_empty() { "" } else { ": " })
    }
}

pub(crate) type Judged = (&'static Claim, Vec<Verdict>);

/// The experiment that answers the paper for a kind: the one with the kind's name. Files under other
/// names count only in a directory that has none of the paper's.
pub(crate) fn papers(experiments: &[Results], kind: Kind) -> Option<&Results> {
    let has_papers = experiments.iter().any(|results| {
        results.is_named_for_its_kind() && CLAIMS.iter().any(|claim| claim.kind == results.kind)
    });
    experiments
        .iter()
        .find(|results| results.kind == kind && (results.is_named_for_its_kind() || !has_papers))
}

fn caveat(data: &Data, like: Option<&str>, is_other_size: bool) -> String {
    let like = |words: &str| like.map(|name| format!("{words} {name}")).unwrap_or_default();
    match data.suite.as_str() {
        Data::PAPER if is_other_size => " (not at the paper's size)".into(),
        Data::PAPER => String::new(),
        Data::STANDINS => format!(" (on a stand-in{})", like(" for")),
        Data::SYNTHETIC => " (on synthetic data)".into(),
        _ => format!(" (not on the paper's data{})", like(", judged as")),
    }
}

/// The file and the graph that rows are from, where these are not the usual ones.
fn sources(file: Option<&Results>, rows: &[&Measurement]) -> impl Iterator<Item = String> {
    let file =
        file.filter(|file| !file.is_named_for_its_kind()).map(|file| format!("from {}.csv", file.name));
    let graph = rows.iter().find_map(|Measurement { build, .. }| match build {
        _ if !build.graph.is_empty() => Some(format!("on the graph {}", build.graph)),
        _ if !build.build.is_empty() => Some(format!("on the graph with {}", build.build)),
        _ => (build.plain == Some(true)).then(|| "on a plain graph".to_owned()),
    });
    file.into_iter().chain(graph)
}

/// The verdicts on one group of rows: one for each case that covers it, or else one that only measures.
fn verdicts_on(claim: &Claim, file: Option<&Results>, data: String, rows: &[&Measurement]) -> Vec<Verdict> {
    let judge =
        |case: &Case| (claim.judge)(rows, case).unwrap_or_else(Finding::from).noting(sources(file, rows));
    // One dataset that is not the paper's makes the whole suite so.
    let own = &rows.iter().find(|row| row.data.suite != Data::PAPER).unwrap_or(&rows[0]).data;
    let is_other_size =
        claim.kind == Kind::QpsPrecision && rows.iter().any(|row| row.data.rows != PAPER_ROWS);
    let covered = |case: &Case| {
        let like = case.covers.iter().copied().find(|name| own.is_like(name));
        let caveat = caveat(own, like, is_other_size);
        (like.is_some() || case.covers.is_empty()).then(|| Verdict {
            data: data.clone(),
            finding: judge(case).against(case),
            caveat,
            precision: case.precision,
        })
    };
    let verdicts: Vec<_> = claim.cases.iter().filter_map(covered).collect();
    if !verdicts.is_empty() {
        return verdicts;
    }
    let found = judge(claim.cases.first().unwrap_or(&Case::stated(&[], "")));
    let measured = if found.measured.is_empty() { found.reason } else { found.measured };
    vec![Verdict::unjudged(data, Finding::unjudged(measured, Word::NoClaim, ""))]
}

/// The rows of an experiment that a claim is judged on.
fn evidence(experiment: Option<&Results>, scope: Scope) -> Vec<&Measurement> {
    let all = experiment.map_or_else(Vec::new, |results| Vec::from_iter(&results.measurements));
    // Of several builds the first stands for the paper's, and so does the first case where sizes or datasets are compared.
    let build = all.iter().map(|row| &row.build.build).find(|build| !build.is_empty());
    matching(&all, |row| {
        (row.build.build.is_empty() || Some(&row.build.build) == build)
            && (scope == Scope::Workload || row.data.swept == all[0].data.swept)
    })
}

fn verdicts(claim: &Claim, experiments: &[Results]) -> Vec<Verdict> {
    let experiment = papers(experiments, claim.kind);
    let mut all = evidence(experiment, claim.scope);
    if let Scope::SuiteWith(kind) = claim.scope {
        all.extend(evidence(papers(experiments, kind), claim.scope));
    }
    let groups = match claim.scope {
        Scope::Workload => group(&all, |row| (&row.data.dataset, row.data.rows, &row.data.swept))
            .into_iter()
            .map(|(_, rows)| (rows[0].data.label(), rows))
            .collect(),
        Scope::Dataset => group(&all, |row| &row.data.dataset)
            .into_iter()
            .map(|(_, rows)| (rows[0].data.title.clone(), rows))
            .collect(),
        Scope::Suite | Scope::SuiteWith(_) => {
            let distance = |rows: usize| rows.max(PAPER_ROWS) / rows.clamp(1, PAPER_ROWS);
            let nearest = group(&all, |row| &row.data.dataset).into_iter().flat_map(|(_, rows)| {
                let size = rows.iter().map(|row| row.data.rows).min_by_key(|&size| distance(size));
                matching(&rows, |row| Some(row.data.rows) == size)
            });
            Vec::from_iter((!all.is_empty()).then(|| ("the suite".to_owned(), nearest.collect::<Vec<_>>())))
        }
    };
    let mut verdicts: Vec<_> =
        groups.into_iter().flat_map(|(data, rows)| verdicts_on(claim, experiment, data, &rows)).collect();
    // One line says it for all.
    if verdicts.iter().all(|verdict| verdict.finding.word == Word::NotRun) {
        let reason = verdicts.first().map(|verdict| verdict.finding.reason.clone()).unwrap_or_default();
        verdicts =
            vec![Verdict::unjudged(String::new(), Finding::unjudged(String::new(), Word::NotRun, reason))];
    }
    verdicts
}

/// Nothing, if the run holds none of the paper's experiments.
pub(crate) fn judge(experiments: &[Results]) -> Vec<Judged> {
    let is_relevant = CLAIMS.iter().any(|claim| papers(experiments, claim.kind).is_some());
    CLAIMS.iter().filter(|_| is_relevant).map(|claim| (claim, verdicts(claim, experiments))).collect()
}
