//! A file for each subcommand.

mod add;
mod build;
mod cache;
mod compact;
mod datasets;
mod dedup;
mod demo;
mod diff;
mod export;
mod fetch;
mod get;
pub(crate) mod info;
mod merge;
mod plot;
mod radius;
mod remove;
mod run;
mod score;
mod search;
mod truth;

use anyhow::Result;
use clap::{CommandFactory, Subcommand};

use crate::{Cli, Context, Summary};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Run every experiment on a bundled sample, offline, and draw the report
    Demo(demo::Demo),
    /// Show how matches grow with the radius, and suggest one
    Radius(radius::Radius),
    /// Build an index
    Build(build::Build),
    /// Find the vectors within a radius of each query, or the nearest few
    Search(search::Search),
    /// Write the vectors of an index, or some of them
    Get(get::Get),
    /// Add vectors to an index
    Add(add::Add),
    /// Remove vectors from an index, by id
    Remove(remove::Remove),
    /// Free the space of removed vectors, and merge an index's segments
    Compact(compact::Compact),
    /// Find duplicates, within one set or against another, and write the set without them
    Dedup(dedup::Dedup),
    /// Find the exact matches by scanning, without an index
    Truth(truth::Truth),
    /// Score results against the truth, by id
    Score(score::Score),
    /// Join the parts that --shard made
    Merge(merge::Merge),
    /// Describe a file of vectors, an index or a file of results
    Info(info::Info),
    /// Write an index's graph for ParlayANN or DiskANN
    Export(export::Export),
    /// List the datasets of the catalog, and what is on disk
    Datasets(datasets::Datasets),
    /// Download datasets, or only their first rows
    Fetch(fetch::Fetch),
    /// Show or clear cached truth, indexes and measurements
    Cache(cache::Cache),
    /// Run experiments and write their CSV
    Run(run::Run),
    /// Draw the figures, tables and report of a directory of results
    Plot(plot::Plot),
    /// Compare two directories of results
    Diff(diff::Diff),
    /// Print a script that completes rangeann's arguments in a shell
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },
}

impl Command {
    pub(crate) fn run(self, context: &Context) -> Result<Summary> {
        match self {
            Self::Demo(command) => command.run(context),
            Self::Radius(command) => command.run(context),
            Self::Build(command) => command.run(context),
            Self::Search(command) => command.run(context),
            Self::Get(command) => command.run(context),
            Self::Add(command) => command.run(context),
            Self::Remove(command) => command.run(context),
            Self::Compact(command) => command.run(context),
            Self::Dedup(command) => command.run(context),
            Self::Truth(command) => command.run(context),
            Self::Score(command) => command.run(context),
            Self::Merge(command) => command.run(context),
            Self::Info(command) => command.run(context),
            Self::Export(command) => command.run(context),
            Self::Datasets(command) => command.run(context),
            Self::Fetch(command) => command.run(context),
            Self::Cache(command) => command.run(context),
            Self::Run(command) => command.run(context),
            Self::Plot(command) => command.run(),
            Self::Diff(command) => command.run(),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "rangeann", &mut script);
                let script = String::from_utf8(script)?;
                Ok(Summary::new(&script, serde_json::json!({ "script": script })))
            }
        }
    }
}
