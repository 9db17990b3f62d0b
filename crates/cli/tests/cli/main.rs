//! The command, run as a user runs it. Tests reach only loopback servers that they start.
#![allow(clippy::unwrap_used)]

mod bad_input;
mod changing;
mod damage;
mod dedup;
mod downloads;
mod experiments;
mod faiss;
mod formats;
mod parsers;
mod questions;
mod reading;
mod safety;
mod searching;
mod shards;
mod slurm;
mod stopping;
mod sweeps;
mod tables;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use rangeann_core::Vectors;
use rangeann_datasets::cache::children;
use rangeann_formats::big_ann;
use rangeann_testing::cloud;
use rangeann_testing::loopback::Server;
use serde_json::Value;

const BINARY: &str = env!("CARGO_BIN_EXE_rangeann");

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

/// A later directory's files replace an earlier one's.
fn with_fixtures(directories: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    for path in directories.iter().flat_map(|directory| children(&fixture(directory))) {
        sandbox.write(path.file_name().unwrap().to_str().unwrap(), fs::read(&path).unwrap());
    }
    sandbox
}

/// An empty directory to run in.
struct Sandbox {
    dir: tempfile::TempDir,
    /// Where downloads go. By default nothing listens there.
    mirror: String,
}

impl Sandbox {
    fn new() -> Self {
        Self { dir: tempfile::tempdir().unwrap(), mirror: Server::closed() }
    }

    /// With `base.fbin` and `queries.fbin` of 16 dimensions.
    fn with_vectors(rows: usize, queries: usize) -> (Self, Vectors<'static>, Vectors<'static>) {
        let sandbox = Self::new();
        let [base, queries] =
            [("base.fbin", rows, 1), ("queries.fbin", queries, 2)].map(|(name, rows, seed)| {
                let vectors = Vectors::new(cloud(rows, 16, seed), 16).unwrap();
                big_ann::write(&sandbox.path(name), &vectors).unwrap();
                vectors
            });
        (sandbox, base, queries)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    /// The rows of a CSV file, by column name.
    fn rows(&self, name: &str) -> Vec<std::collections::HashMap<String, String>> {
        csv::Reader::from_path(self.path(name)).unwrap().deserialize().map(Result::unwrap).collect()
    }

    /// A program with none of the caller's settings, so that no proxy or mirror of theirs is used.
    fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.dir.path())
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("RANGEANN_MIRROR", &self.mirror);
        command
    }

    fn command(&self, line: &str) -> Command {
        let mut command = self.program(BINARY);
        command.args(line.split_whitespace());
        command
    }

    /// The command after some lines of shell, such as `ulimit`.
    fn limited(&self, limits: &str, line: &str) -> Command {
        let mut command = self.program("sh");
        command
            .args(["-c", &format!("{limits}; exec \"$0\" \"$@\""), BINARY])
            .args(line.split_whitespace())
            .env("MALLOC_ARENA_MAX", "1");
        command
    }

    fn make(&self, arguments: &str) -> Output {
        let (out, mut make) = (self.dir.path().display(), self.program("make"));
        make.arg("-C").arg(repository()).args([
            format!("RANGEANN={BINARY}"),
            format!("OUT={out}"),
            format!("DATA={out}/data"),
            "PYTHON=".into(),
        ]);
        make.args(arguments.split_whitespace()).output().unwrap()
    }

    /// Runs a command that must succeed, and returns its summary.
    fn ok(&self, line: &str) -> Value {
        let output = self.command(line).arg("--json").output().unwrap();
        assert!(output.status.success(), "{line}: {}", stderr(&output));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// Runs a command that must succeed, and returns its notes and warnings.
    fn notes(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        assert!(output.status.success(), "{line}: {}", stderr(&output));
        stderr(&output)
    }

    fn fails(&self, line: &str, words: &str) {
        expect_failure(&self.command(line).output().unwrap(), words);
    }
}

fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

fn expect_failure(output: &Output, words: &str) {
    let message = stderr(output);
    assert!(
        matches!(output.status.code(), Some(1 | 2))
            && message.contains(words)
            && !message.contains("panicked"),
        "wanted {words:?}: {}: {message}",
        output.status
    );
}

/// Starts a command, and kills it as soon as `ready` holds.
fn kill_when(mut command: Command, ready: impl Fn() -> bool) {
    let mut child =
        command.stdout(std::process::Stdio::null()).stderr(std::process::Stdio::null()).spawn().unwrap();
    while !ready() {
        assert!(child.try_wait().unwrap().is_none(), "it ended before it could be killed");
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    child.kill().unwrap();
    child.wait().unwrap();
}
