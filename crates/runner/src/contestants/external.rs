//! Any outside program, through the file protocol of `docs/contestants.md`. The Python libraries use
//! it too, by way of the adapter that this program carries.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use rangeann_core::{Error, Result, Rows, Unit, ensure, files};
use rangeann_formats::big_ann;
use rangeann_formats::results;
use rangeann_measurements::{Algorithm, name_of};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Built, Contestant, Quantities, Run, Task};
use crate::faiss;
use crate::trial::Trial;

/// The Python files that run the peers' libraries, by name.
pub(super) const ADAPTER: [(&str, &str); 6] = [
    ("peers.py", include_str!("../../adapters/peers.py")),
    ("adapter.py", include_str!("../../adapters/adapter.py")),
    ("adapt_faiss.py", include_str!("../../adapters/adapt_faiss.py")),
    ("adapt_ngt.py", include_str!("../../adapters/adapt_ngt.py")),
    ("adapt_semhash.py", include_str!("../../adapters/adapt_semhash.py")),
    ("adapt_top_k.py", include_str!("../../adapters/adapt_top_k.py")),
];

/// FAISS can take a quarter of an hour for one setting on 100,000 queries. Those without a match decide no
/// accuracy, so an untimed run takes only so many of them, and scales what it counts there.
const UNMATCHED_FOR_FAISS: usize = 1000;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Response {
    /// One for a build, or one for each run of a search.
    seconds: Vec<f64>,
    /// For each run, if the program counts them.
    distance_computations: Vec<u64>,
    /// For each run, the results that the program dropped itself for being outside the radius.
    outside_radius: Vec<u64>,
    /// What a script has measured.
    quantities: Quantities,
    unavailable: Option<String>,
}

pub(super) struct External<'a> {
    task: Task<'a>,
    command: Vec<PathBuf>,
    workspace: PathBuf,
    /// What every request has.
    request: Value,
}

impl<'a> External<'a> {
    pub(super) fn new(task: Task<'a>) -> Result<Self> {
        let (workload, mut options) = (task.workload, task.variant.options.clone());
        if task.variant.algorithm == Algorithm::Faiss {
            let factory =
                faiss::factory_of(task.variant, workload.dataset, (workload.rows(), workload.queries.dim()));
            options.insert("factory".into(), factory.into());
        }
        let workspace = task.workspace(&(&task.variant.algorithm, &task.variant.command, &options))?;
        let command = match &workload.settings.python {
            Some(python) if task.variant.algorithm != Algorithm::External => {
                ADAPTER.iter().try_for_each(|(name, source)| files::write(&workspace.join(name), source))?;
                let python = if python.components().count() > 1 {
                    std::path::absolute(python).map_err(Error::io(python))?
                } else {
                    python.clone()
                };
                vec![python, workspace.join("peers.py"), name_of(&task.variant.algorithm).into()]
            }
            _ => task.variant.command.iter().map(PathBuf::from).collect(),
        };
        let [base, queries] = task.files()?;
        let request = json!({
            "version": 1, "base": base, "queries": queries, "element": workload.data.base.element(), "query_element": workload.queries.element(),
            "metric": workload.dataset.metric, "radius": task.radius, "threads": task.threads(), "directory": workspace, "options": options,
            "search_bytes": faiss::search_bytes(task.threads()), "k": task.variant.k.one(), "program": std::env::current_exe().ok(),
        });
        Ok(Self { task, command, workspace, request })
    }

    /// The contestant and the seconds of its build, or why it cannot run here.
    pub(super) fn prepare(task: Task<'a>, is_timed: bool) -> Result<Result<(Self, f64), String>> {
        if task.variant.algorithm != Algorithm::External && task.workload.settings.python.is_none() {
            return Ok(Err("it needs Python (see --python)".into()));
        }
        let contestant = Self::new(task)?;
        let built = Built::of(&contestant.workspace);
        let cached = built.seconds(is_timed);
        if cached.is_none() {
            task.workload.progress.begin(&format!("building {}", task.variant.name), 0, Unit::Items);
        }
        // A search of nothing finds out whether the library is still there.
        let response = contestant.call(if cached.is_some() { "search" } else { "build" }, &[], None)?;
        if let Some(reason) = response.unavailable {
            return Ok(Err(reason));
        }
        let seconds =
            cached.map_or_else(|| built.record(response.seconds.first().copied().unwrap_or(0.0)), Ok)?;
        Ok(Ok((contestant, seconds)))
    }

    pub(super) fn measure(&self) -> Result<Result<Quantities, String>> {
        let response = self.call("measure", &[], None)?;
        Ok(response.unavailable.map_or(Ok(response.quantities), Err))
    }

    fn call(&self, action: &str, runs: &[Value], queries: Option<&Value>) -> Result<Response> {
        let (request_path, response_path) =
            (self.workspace.join("request.json"), self.workspace.join("response.json"));
        let mut request = self.request.clone();
        (request["action"], request["runs"], request["response"]) =
            (json!(action), json!(runs), json!(response_path));
        if let Some(queries) = queries {
            request["queries"] = queries.clone();
        }
        files::write(&request_path, request.to_string())?;
        let _ = fs::remove_file(&response_path);
        let (program, mut command) = (self.command[0].display(), Command::new(&self.command[0]));
        command
            .args(&self.command[1..])
            .arg(&request_path)
            .current_dir(self.task.experiment.directory())
            .stdin(Stdio::null());
        let output = match command.output() {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                return Ok(Response {
                    unavailable: Some(format!("its program {program} was not found")),
                    ..Response::default()
                });
            }
            output => output.map_err(Error::io(&self.command[0]))?,
        };
        let complaints = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "{program} failed ({}): {}",
            output.status,
            complaints.trim().lines().last().unwrap_or_default()
        );
        let response = fs::read(&response_path).map_err(Error::io(&response_path))?;
        serde_json::from_slice(&response).map_err(|error| Error::format(&response_path, error))
    }

    /// Makes `runs` in one call. Unless the program is our adapter, they must share their queries.
    fn search(&self, runs: &[Run<'_>], is_scored: bool) -> Result<Vec<Trial>> {
        let scratch = tempfile::tempdir_in(&self.workspace).map_err(Error::io(&self.workspace))?;
        let path = |run: usize, extension: &str| scratch.path().join(format!("{run}.{extension}"));
        let mut requests = Vec::new();
        for (place, Run { setting, queries }) in runs.iter().enumerate() {
            let mut request = json!({ "setting": setting, "results": path(place, "rangeres"), "queries": self.request["queries"] });
            if queries.len() < self.task.queries.len() {
                let file = path(place, big_ann::extension(queries.vectors.element()));
                big_ann::write(&file, &queries.vectors)?;
                request["queries"] = json!(file);
            }
            // FAISS can return more false hits than a file or memory holds, so the adapter drops them as
            // they come, outside the time. In a timed run it keeps no result at all.
            if self.is_adapter() && is_scored {
                results::write(&path(place, "rangeids"), &queries.truth)?;
                request["truth"] = json!(path(place, "rangeids"));
            }
            requests.push(request);
        }
        let response = self.call("search", &requests, Some(&requests[0]["queries"]))?;
        ensure!(
            response.seconds.len() == runs.len() && response.seconds.iter().all(|&time| time > 0.0),
            "its response needs a positive time for each of {} runs",
            runs.len()
        );
        let trial = |(place, run): (usize, &Run<'_>)| {
            let trial = Trial {
                seconds: response.seconds[place],
                distance_computations: response.distance_computations.get(place).copied(),
                outside_radius: response.outside_radius.get(place).copied(),
                ..Trial::default()
            };
            if is_scored {
                run.queries.score(&results::read(&path(place, "rangeres"), None)?, trial)
            } else {
                Ok(trial)
            }
        };
        runs.iter().enumerate().map(trial).collect()
    }

    fn is_adapter(&self) -> bool {
        self.task.variant.algorithm != Algorithm::External
    }
}

impl Contestant for External<'_> {
    fn try_out(&mut self, run: Run<'_>) -> Result<Trial> {
        let (matched, sample) = run.queries.matched_and_sample(UNMATCHED_FOR_FAISS);
        let (counted, unmatched) = (matched.len() + sample.len(), run.queries.len() - matched.len());
        if self.task.variant.algorithm != Algorithm::Faiss || matched.is_empty() || sample.len() == unmatched
        {
            return Ok(self.search(&[run], true)?.remove(0));
        }
        let parts = [&matched, &sample].map(|picks| run.queries.select(picks));
        let mut trials = self.search(&parts.each_ref().map(|queries| Run { queries, ..run }), true)?;
        let (rest, own, scale) = (trials.remove(1), trials.remove(0), unmatched as f64 / sample.len() as f64);
        let sum = |own: Option<u64>, rest: Option<u64>| Some(own? + (scale * rest? as f64).round() as u64);
        Ok(Trial {
            seconds: own.seconds + scale * rest.seconds,
            distance_computations: sum(own.distance_computations, rest.distance_computations),
            outside_radius: sum(own.outside_radius, rest.outside_radius),
            counted_queries: Some(counted),
            ..own
        })
    }

    fn workspace(&self) -> Option<&Path> {
        Some(&self.workspace)
    }

    fn time(&mut self, runs: &[Run<'_>], _: Duration) -> Result<Vec<Trial>> {
        let calls = runs.chunk_by(|a, b| self.is_adapter() || a.queries.len() == b.queries.len());
        Ok(calls.map(|runs| self.search(runs, false)).collect::<Result<Vec<_>>>()?.concat())
    }
}
