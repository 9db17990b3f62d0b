//! Any outside program, through the file protocol of `docs/contestants.md`. FAISS and SymphonyQG use
//! it too, by way of the adapter that this program carries.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use rangeann_core::{Error, Result, Rows, Unit, ensure, files};
use rangeann_datasets::results;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Contestant, Task, Trial, faiss_factory};
use crate::variant::{Method, Setting};

pub(super) const ADAPTER: &str = include_str!("../../adapters/peers.py");

#[derive(Default, Deserialize)]
#[serde(default)]
struct Response {
    /// One for a build, or one for each run of a search.
    seconds: Vec<f64>,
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
    /// The contestant and the seconds of its build, or why it cannot run here.
    pub(super) fn prepare(task: Task<'a>, rebuild: bool) -> Result<Result<(Self, f64), String>> {
        let (site, mut options) = (task.site, task.variant.options.clone());
        if task.variant.algorithm != Method::External && site.settings.python.is_none() {
            return Ok(Err("it needs Python (see --python)".into()));
        }
        if task.variant.algorithm == Method::Faiss
            && options.get("factory").is_none_or(|factory| factory == "ivf-flat")
        {
            let Some(factory) = faiss_factory(site.dataset, site.rows(), options.contains_key("factory"))
            else {
                return Ok(Err("the catalog gives this dataset no `faiss` factory string".into()));
            };
            options.insert("factory".into(), factory.into());
        }
        let workspace = task.workspace(&(task.variant.algorithm, &task.variant.command, &options))?;
        let command = match &site.settings.python {
            Some(python) if task.variant.algorithm != Method::External => {
                files::write(&workspace.join("peers.py"), ADAPTER)?;
                let python = if python.components().count() > 1 {
                    std::path::absolute(python).map_err(Error::io(python))?
                } else {
                    python.clone()
                };
                vec![
                    python,
                    workspace.join("peers.py"),
                    json!(task.variant.algorithm).as_str().unwrap_or_default().into(),
                ]
            }
            _ => task.variant.command.iter().map(PathBuf::from).collect(),
        };
        let [base, queries] = task.files()?;
        let request = json!({
            "version": 1, "base": base, "queries": queries, "element": site.data.base.element(), "query_element": site.queries.element(),
            "metric": site.dataset.metric, "radius": task.radius, "threads": task.threads(), "directory": workspace, "options": options,
        });
        let built = workspace.join("built.txt");
        let contestant = Self { task, command, workspace, request };
        let cached =
            fs::read_to_string(&built).ok().filter(|_| !rebuild).and_then(|seconds| seconds.parse().ok());
        if cached.is_none() {
            site.progress.begin(&format!("building {}", task.variant.name), 0, Unit::Items);
        }
        // A search of nothing finds out whether the library is still there.
        let response = contestant.call(if cached.is_some() { "search" } else { "build" }, &[])?;
        if let Some(reason) = response.unavailable {
            return Ok(Err(reason));
        }
        let seconds = cached.or(response.seconds.first().copied()).unwrap_or(0.0);
        files::write(&built, seconds.to_string())?;
        Ok(Ok((contestant, seconds)))
    }

    fn call(&self, action: &str, runs: &[Value]) -> Result<Response> {
        let (request_path, response_path) =
            (self.workspace.join("request.json"), self.workspace.join("response.json"));
        let mut request = self.request.clone();
        (request["action"], request["runs"], request["response"]) =
            (json!(action), json!(runs), json!(response_path));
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
                    unavailable: Some("its program was not found".into()),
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
}

impl Contestant for External<'_> {
    fn run(&mut self, settings: &[Setting]) -> Result<Vec<Trial>> {
        let scratch = tempfile::tempdir_in(&self.workspace).map_err(Error::io(&self.workspace))?;
        let path = |run: usize| scratch.path().join(format!("{run}.rangeres"));
        let runs: Vec<Value> = settings
            .iter()
            .enumerate()
            .map(|(run, setting)| json!({ "setting": setting, "results": path(run) }))
            .collect();
        let seconds = self.call("search", &runs)?.seconds;
        ensure!(
            seconds.len() == runs.len() && seconds.iter().all(|&time| time > 0.0),
            "its response needs a positive time for each of {} runs",
            runs.len()
        );
        seconds
            .into_iter()
            .enumerate()
            .map(|(run, seconds)| self.task.trial(&results::read(&path(run), None)?, seconds))
            .collect()
    }
}
