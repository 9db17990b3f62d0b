//! A cluster's settings, and the two Slurm commands that a run uses.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, Stdio};

use rangeann_core::{Error, Result, ensure};
use rangeann_datasets::cache;
use rangeann_datasets::catalog::RowCount;
use rangeann_formats::toml_file::TomlFile;
use serde::Deserialize;
use toml::Spanned;

use crate::cost::Cost;

/// What a job gets besides its projected needs: room for matches, and time for reading its inputs.
const SPARE_MEGABYTES: f64 = 1024.0;
const SPARE_MINUTES: f64 = 10.0;

/// The states from which a job does not come back.
const ENDED: [&str; 9] = [
    "COMPLETED",
    "FAILED",
    "CANCELLED",
    "TIMEOUT",
    "OUT_OF_MEMORY",
    "NODE_FAIL",
    "BOOT_FAIL",
    "DEADLINE",
    "PREEMPTED",
];

/// The variables of `sbatch` that say where and on whose account a job runs, which sites set for their
/// users. Any other could change what the job does, or send it where `squeue` does not look.
const PLACEMENT: [&str; 6] = [
    "SBATCH_ACCOUNT",
    "SBATCH_CONSTRAINT",
    "SBATCH_PARTITION",
    "SBATCH_QOS",
    "SBATCH_RESERVATION",
    "SBATCH_WCKEY",
];

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct Raw {
    partition: Option<String>,
    account: Option<String>,
    cpus: Option<Spanned<usize>>,
    truth_rows: Option<RowCount>,
    time_factor: Option<Spanned<f64>>,
    memory_factor: Option<Spanned<f64>>,
    sbatch_options: Vec<String>,
}

pub struct Cluster {
    /// Given to sbatch after all others, so that they prevail.
    options: Vec<String>,
    cpus: usize,
    /// The most rows that one task of a truth scans.
    pub(crate) truth_rows: usize,
    time_factor: f64,
    memory_factor: f64,
}

/// One task of a job array, as `squeue` shows it.
#[derive(Clone, Default)]
pub(crate) struct Task {
    pub(crate) job: u64,
    pub(crate) part: usize,
    pub(crate) state: String,
    pub(crate) reason: String,
    pub(crate) name: String,
}

impl Task {
    pub(crate) fn has_ended(&self) -> bool {
        ENDED.contains(&self.state.as_str())
    }

    /// Why it has not started, unless it only waits for another of our jobs.
    pub(crate) fn waits_for(&self) -> Option<&str> {
        Some(self.reason.as_str())
            .filter(|reason| self.state == "PENDING" && !["None", "Dependency"].contains(reason))
    }
}

/// The names of the user's variables that start with `prefix`.
fn variables(prefix: &str) -> Vec<String> {
    let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    names.filter(|name| name.starts_with(prefix)).collect()
}

/// A Slurm command without the user's variables for it, since an option overrides only its own variable.
fn slurm_command(program: &str) -> Command {
    let mut command = Command::new(program);
    for name in variables(&format!("{}_", program.to_uppercase())) {
        if !PLACEMENT.contains(&name.as_str()) {
            command.env_remove(name);
        }
    }
    command
}

fn output_of(command: &mut Command) -> Result<String> {
    let program = command.get_program().to_string_lossy().into_owned();
    let output = command.stdin(Stdio::null()).output().map_err(|error| {
        Error::Invalid(format!(
            "cannot run {program}: {error}; --executor slurm needs a host that can submit jobs"
        ))
    })?;
    ensure!(output.status.success(), "{program} failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// One word of a shell script, whatever it holds.
pub(crate) fn quoted(word: &OsStr) -> Vec<u8> {
    let pieces: Vec<&[u8]> = word.as_bytes().split(|&byte| byte == b'\'').collect();
    [b"'", &pieces.join(&b"'\\''"[..])[..], b"'"].concat()
}

impl Cluster {
    /// `threads` overrides the file's `cpus`.
    pub fn load(path: Option<&Path>, threads: Option<usize>) -> Result<Self> {
        let toml = path.map_or_else(
            || Ok(TomlFile { path: "slurm.toml".into(), text: String::new() }),
            TomlFile::read,
        )?;
        let raw: Raw = toml.parse()?;
        let factor = |factor: Option<Spanned<f64>>, default| match factor {
            Some(factor) if !(0.01..=1000.0).contains(factor.get_ref()) => {
                Err(toml.error(factor.span(), "a factor must be 0.01 to 1000"))
            }
            factor => Ok(factor.map_or(default, Spanned::into_inner)),
        };
        if let Some(cpus) = raw.cpus.as_ref().filter(|cpus| !(1..=4096).contains(cpus.get_ref())) {
            return Err(toml.error(cpus.span(), "`cpus` must be 1 to 4096"));
        }
        let named = [("partition", raw.partition), ("account", raw.account)];
        let named = named.into_iter().filter_map(|(option, value)| Some(format!("--{option}={}", value?)));
        Ok(Self {
            options: named.chain(raw.sbatch_options).collect(),
            cpus: threads.or(raw.cpus.map(Spanned::into_inner)).unwrap_or_else(rayon::current_num_threads),
            truth_rows: raw.truth_rows.map_or(50_000_000, |rows| rows.0),
            time_factor: factor(raw.time_factor, 3.0)?,
            memory_factor: factor(raw.memory_factor, 1.25)?,
        })
    }

    pub(crate) fn cpus(&self) -> usize {
        self.cpus
    }

    /// What becomes of each of the user's `SBATCH_*` variables.
    pub(crate) fn notes(&self) -> Vec<String> {
        let note = |name: String| match std::env::var(&name) {
            Ok(value) if PLACEMENT.contains(&name.as_str()) => {
                format!("note: jobs get {name}={value}, unless the Slurm settings say otherwise")
            }
            _ => format!("note: {name} is ignored; to give jobs that option, put it in `sbatch_options`"),
        };
        variables("SBATCH_").into_iter().map(note).collect()
    }

    /// Stands for the machine in the keys of measurements.
    pub(crate) fn nodes(&self) -> String {
        cache::key(&(&self.options, self.cpus))
    }

    /// Submits `script` with `options`, asking for what each of its tasks will need. Returns its job id.
    pub(crate) fn submit(
        &self,
        script: &Path,
        cost: Cost,
        is_exclusive: bool,
        options: &[String],
    ) -> Result<u64> {
        let megabytes = (self.memory_factor * (cost.memory_bytes as f64 / 1e6 + SPARE_MEGABYTES)).ceil();
        let minutes =
            (self.time_factor * (cost.core_seconds / self.cpus as f64 / 60.0 + SPARE_MINUTES)).ceil();
        let mut sbatch = slurm_command("sbatch");
        sbatch.args(["--parsable", "--nodes=1", "--ntasks=1", "--kill-on-invalid-dep=yes"]);
        sbatch.args([format!("--cpus-per-task={}", self.cpus), format!("--time={minutes}")]);
        sbatch.args(is_exclusive.then_some("--exclusive"));
        // An exclusive job gets all of a node's cores, but only the memory that it asks for. 0 asks for all.
        let memory = if is_exclusive { "--mem=0".to_owned() } else { format!("--mem={megabytes}M") };
        // sbatch refuses --mem beside --mem-per-cpu or --mem-per-gpu.
        sbatch.args(self.options.iter().all(|option| !option.starts_with("--mem-per-")).then_some(memory));
        let said = output_of(sbatch.args(options).args(&self.options).arg(script))?;
        let id = said.lines().last().and_then(|line| line.split(';').next()?.trim().parse().ok());
        id.ok_or_else(|| Error::Invalid(format!("sbatch gave no job id, but {said:?}")))
    }

    /// This user's array tasks. Slurm lists one for some minutes after it ends.
    pub(crate) fn tasks(&self) -> Result<Vec<Task>> {
        let listing = output_of(slurm_command("squeue").args([
            "--me",
            "--all",
            "--noheader",
            "--array",
            "--states=all",
            "--format=%F|%K|%T|%r|%j",
        ]))?;
        let task = |line: &str| {
            let [job, part, state, reason, name] = line.splitn(5, '|').collect::<Vec<_>>()[..] else {
                return None;
            };
            // An array that was cancelled before it started has no tasks of its own.
            Some(Task {
                job: job.parse().ok()?,
                part: part.parse().unwrap_or(0),
                state: state.into(),
                reason: reason.into(),
                name: name.into(),
            })
        };
        Ok(listing.lines().filter_map(task).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_word_reaches_a_program_unchanged() {
        let word = OsStr::from_bytes(b"a 'b' \"c\" $(false) `false` \\ ; \n#\xff'");
        let script = [b"printf %s ", &quoted(word)[..]].concat();
        assert_eq!(
            Command::new("sh").arg("-c").arg(OsStr::from_bytes(&script)).output().unwrap().stdout,
            word.as_bytes()
        );
    }
}
