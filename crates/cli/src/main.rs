//! The `rangeann` command.

mod commands;
mod ids;
mod inputs;
mod outputs;
mod signals;
mod terminal;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context as _, Result};
use clap::{Args, Parser};
use rangeann_core::{Error, Progress};
use rangeann_datasets::catalog::Catalog;
use rangeann_datasets::fetch::FetchOptions;
use rangeann_formats::results::table::is_standard_output;

use crate::commands::Command;
use crate::terminal::Terminal;

/// Find every vector within a radius of a query.
///
/// A point matches when distance <= radius. Start with `rangeann demo`, or with `rangeann radius` on
/// your own vectors.
#[derive(Parser)]
#[command(name = "rangeann", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
struct Global {
    /// Threads to use [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    threads: Option<u16>,
    /// Where datasets and caches are kept [default: data]
    #[arg(long, global = true, env = "RANGEANN_DATA", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// More catalog entries. A datasets.toml here or in the data directory is always read
    #[arg(long, global = true, env = "RANGEANN_CATALOG", value_name = "FILE")]
    catalog: Option<PathBuf>,
    /// Read https://host/path from URL/host/path
    #[arg(long, global = true, env = "RANGEANN_MIRROR", value_name = "URL")]
    mirror: Option<String>,
    /// Never use the network
    #[arg(long, global = true)]
    offline: bool,
    /// Print one summary object on standard output
    #[arg(long, global = true)]
    json: bool,
}

/// What every command is given.
struct Context {
    global: Global,
    terminal: Terminal,
}

impl Context {
    fn data_dir(&self) -> &Path {
        self.global.data_dir.as_deref().unwrap_or(Path::new("data"))
    }

    fn catalog(&self) -> Result<Catalog> {
        let nearby = ["datasets.toml".into(), self.data_dir().join("datasets.toml")];
        let files = nearby.iter().filter(|path| path.exists()).chain(&self.global.catalog);
        Ok(Catalog::load(&files.map(PathBuf::as_path).collect::<Vec<_>>())?)
    }

    fn fetch_options(&self) -> FetchOptions {
        let mirror = self.global.mirror.clone().filter(|mirror| !mirror.is_empty());
        FetchOptions { mirror, offline: self.global.offline, ..FetchOptions::new(self.data_dir()) }
    }
}

/// What a command has to say at its end.
struct Summary {
    text: String,
    json: serde_json::Value,
    /// The command did its work, and found this wrong.
    failure: Option<String>,
    /// Standard output has had the results, so this goes to standard error.
    is_aside: bool,
}

impl Summary {
    fn new(text: impl Into<String>, json: serde_json::Value) -> Self {
        Self { text: text.into(), json, failure: None, is_aside: false }
    }

    /// That of a command which has written these `outputs`.
    fn beside<'a>(self, outputs: impl IntoIterator<Item = &'a PathBuf>) -> Self {
        Self { is_aside: outputs.into_iter().any(|out| is_standard_output(out)), ..self }
    }
}

fn run(command: Command, context: &Context) -> Result<()> {
    rangeann_core::kernels::checked()?;
    signals::clean_up_at_end().context("cannot listen for signals")?;
    let threads = context.global.threads.map_or(0, usize::from);
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build_global()
        .context("cannot start the threads; try fewer with --threads")?;
    let Summary { text, json, failure, is_aside } = command.run(context)?;
    let text = if context.global.json { json.to_string() } else { text };
    if is_aside {
        context.terminal.note(&text)
    } else {
        context.terminal.print(&text)?
    }
    failure.map_or(Ok(()), |failure| Err(anyhow::Error::msg(failure)))
}

fn main() -> ExitCode {
    let Cli { command, global } = Cli::parse();
    let context = Context { global, terminal: Terminal::default() };
    match run(command, &context) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader of a pipe, such as `head`, has had all that it wants.
        Err(error) if matches!(error.downcast_ref(), Some(Error::Io { cause, .. }) if cause.kind() == ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            context.terminal.fail(&format!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}
