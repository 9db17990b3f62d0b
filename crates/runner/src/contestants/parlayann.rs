//! The `range` program of the paper's authors (ParlayANN, branch `rangetest2`), which the user supplies.
//!
//! It sweeps its own list of beams and prints a line for each. It writes no results, so its accuracy
//! is what it reports, which it gets by counting results and not by comparing ids.

use std::io::{BufRead, BufReader};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use rangeann_core::{Element, Error, Metric, Result, Rows, Unit, ensure};
use rangeann_formats::results;

use super::{Built, Contestant, Queries, Run, Task};
use crate::trial::Trial;
use crate::variant::Setting;

pub(super) struct ParlayAnn<'a> {
    task: Task<'a>,
    program: PathBuf,
    workspace: PathBuf,
    files: [PathBuf; 2],
}

/// The number that follows `label` in a line.
fn number_after(line: &str, label: &str) -> Option<f64> {
    line.split_once(label)?.1.trim_start().split([',', ' ']).next()?.parse().ok()
}

fn parse_line(line: &str, queries: usize) -> Option<(u64, Trial)> {
    let trial = Trial {
        seconds: queries as f64 / number_after(line, "QPS=")?,
        average_precision: number_after(line, "Cum Recall=").filter(|recall| recall.is_finite()),
        query_recall: number_after(line, "Point Recall=").filter(|recall| recall.is_finite()),
        distance_computations: number_after(line, "Comparisons=").map(|mean| mean as u64 * queries as u64),
        ..Trial::default()
    };
    Some((number_after(line, "Beam:")? as u64, trial))
}

fn without_beam(setting: &Setting) -> Setting {
    setting.with("beam", 0)
}

impl<'a> ParlayAnn<'a> {
    /// The contestant and the seconds of its build, or why it cannot run here.
    pub(super) fn prepare(task: Task<'a>, is_timed: bool) -> Result<Result<(Self, f64), String>> {
        let workload = task.workload;
        let Some(program) = workload.settings.parlayann.clone() else {
            return Ok(Err("the path of its binary was not given (--parlayann)".into()));
        };
        if !matches!(workload.dataset.metric, Metric::SqEuclidean | Metric::Ip)
            || workload.queries.element() != workload.data.base.element()
        {
            return Ok(Err("it takes only sqeuclidean and ip, with queries of the base's type".into()));
        }
        let options = &task.recipe.options;
        let workspace = task.workspace(&(options.degree, options.build_beam, options.alpha))?;
        let contestant = Self { task, program, workspace, files: task.files()? };
        let built = Built::of(&contestant.workspace);
        let seconds = built.seconds(is_timed).map_or_else(|| built.record(contestant.build()?), Ok)?;
        results::write(&contestant.workspace.join("truth.rangeids"), &task.queries.truth)?;
        Ok(Ok((contestant, seconds)))
    }

    /// Gives the seconds that the program reports.
    fn build(&self) -> Result<f64> {
        self.task.workload.progress.begin("building ParlayANN's graph", 0, Unit::Items);
        let (graph, unfinished) = (self.workspace.join("graph"), self.workspace.join("graph.partial"));
        let mut command = self.command("greedy", rayon::current_num_threads());
        let output =
            command.arg("-graph_outfile").arg(&unfinished).output().map_err(Error::io(&self.program))?;
        let seconds = number_after(&String::from_utf8_lossy(&output.stdout), "Graph built in");
        let Some(seconds) = seconds.filter(|_| output.status.success()) else {
            return Err(Error::Invalid(format!(
                "{} did not build a graph ({})",
                self.program.display(),
                output.status
            )));
        };
        std::fs::rename(&unfinished, &graph).map_err(Error::io(&graph)).map(|()| seconds)
    }

    fn command(&self, mode: &str, threads: usize) -> Command {
        let (workload, mut command) = (self.task.workload, Command::new(&self.program));
        let options = &self.task.recipe.options;
        let element = match workload.data.base.element() {
            Element::U8 => "uint8",
            Element::I8 => "int8",
            _ => "float",
        };
        command.env("PARLAY_NUM_THREADS", threads.to_string()).stdin(Stdio::null()).stderr(Stdio::null());
        command.args([
            "-data_type",
            element,
            "-dist_func",
            if workload.dataset.metric == Metric::Ip { "mips" } else { "Euclidian" },
        ]);
        command.args([
            "-R",
            &options.degree.to_string(),
            "-L",
            &options.build_beam.to_string(),
            "-alpha",
            &options.alpha.to_string(),
        ]);
        command.args(["-search_mode", mode, "-base_path"]).arg(&self.files[0]);
        command
    }

    /// Runs the program with everything in `setting` but its beam, until `seen` has had enough.
    fn sweep(
        &self,
        setting: &Setting,
        seen: &mut dyn FnMut(&Setting, Trial) -> ControlFlow<()>,
    ) -> Result<()> {
        let mut command = self.command(
            setting.0.get("mode").and_then(|mode| mode.as_str()).unwrap_or("greedy"),
            self.task.threads(),
        );
        command
            .arg("-graph_path")
            .arg(self.workspace.join("graph"))
            .arg("-gt_path")
            .arg(self.workspace.join("truth.rangeids"));
        command.arg("-query_path").arg(&self.files[1]).args(["-r", &self.task.radius.to_string()]);
        if self.task.workload.data.base.element() == Element::F32 {
            command.args(["-quantize_mode", "1"]);
        }
        if let Some(cutoff) = setting.number("cutoff") {
            command.args(["-early_stop", "-early_stopping_radius", &cutoff.to_string()]);
        }
        let mut child = command.stdout(Stdio::piped()).spawn().map_err(Error::io(&self.program))?;
        let lines = child
            .stdout
            .take()
            .into_iter()
            .flat_map(|output| BufReader::new(output).lines().map_while(Result::ok));
        // Its first line is a warm-up at beam 1.
        let mut trials = lines.filter_map(|line| parse_line(&line, self.task.workload.queries.len())).skip(1);
        let satisfied =
            trials.try_for_each(|(beam, trial)| seen(&setting.with("beam", beam), trial)).is_break();
        if satisfied {
            let _ = child.kill();
        }
        let status = child.wait().map_err(Error::io(&self.program))?;
        ensure!(satisfied || status.success(), "{} failed ({status})", self.program.display());
        Ok(())
    }
}

impl Contestant for ParlayAnn<'_> {
    fn try_out(&mut self, run: Run<'_>) -> Result<Trial> {
        Ok(self.time(&[run], Duration::ZERO)?.remove(0))
    }

    fn time(&mut self, runs: &[Run<'_>], _: Duration) -> Result<Vec<Trial>> {
        let settings: Vec<Setting> = runs.iter().map(|run| run.setting.clone()).collect();
        let mut trials: Vec<Option<Trial>> = vec![None; settings.len()];
        while let Some(next) = trials.iter().position(Option::is_none) {
            let series = without_beam(&settings[next]);
            self.sweep(&series, &mut |setting, trial| {
                settings
                    .iter()
                    .position(|wanted| wanted == setting)
                    .into_iter()
                    .for_each(|place| trials[place] = Some(trial.clone()));
                let waiting = settings
                    .iter()
                    .zip(&trials)
                    .any(|(wanted, trial)| trial.is_none() && without_beam(wanted) == series);
                if waiting { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            })?;
            ensure!(
                trials[next].is_some(),
                "{} printed no line for {}",
                self.program.display(),
                settings[next].label()
            );
        }
        Ok(trials.into_iter().flatten().collect())
    }

    fn workspace(&self) -> Option<&Path> {
        Some(&self.workspace)
    }

    fn takes_samples(&self) -> bool {
        false
    }

    /// Of the series, only the widest beam counts: its own list ends there.
    fn walk(
        &mut self,
        series: &[Setting],
        _: &Queries<'_>,
        seen: &mut dyn FnMut(&Setting, Trial) -> ControlFlow<()>,
    ) -> Result<()> {
        let widest = series.iter().filter_map(|setting| setting.number("beam")).reduce(f64::max);
        self.sweep(&series[0], &mut |setting, trial| {
            seen(setting, trial)?;
            if setting.number("beam") < widest { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_line_of_its_output_is_read() {
        let line = "For Beam: 12, Point Recall=0.991, Cum Recall=0.9987, Comparisons=640, Visited=21, QPS=20000, ctime=78";
        let (beam, trial) = super::parse_line(line, 10_000).unwrap();
        assert_eq!((beam, trial.seconds, trial.distance_computations), (12, 0.5, Some(6_400_000)));
        assert_eq!((trial.average_precision, trial.query_recall), (Some(0.9987), Some(0.991)));
        assert!(super::parse_line("Graph: detected 60000 points", 10_000).is_none());
    }
}
