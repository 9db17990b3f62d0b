//! The answers from one shard of a base. A small file beside each says what it is a part of.

use std::path::{Path, PathBuf};

use rangeann_core::{Error, RangeResults, Result, Shard, ensure, files};
use serde::{Deserialize, Serialize};

use crate::disk::file_checksum;
use crate::text::{MAX_TOML_BYTES, read_text};

/// What must agree between the parts of one answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub command: String,
    pub base_checksum: String,
    pub queries_checksum: String,
    pub queries: usize,
    /// The metric, the radius, and any setting that changes the answer.
    pub settings: String,
    pub max_results: Option<usize>,
}

#[derive(Serialize, Deserialize)]
struct Label {
    version: u32,
    shard: Shard,
    job: Job,
    checksum: String,
    truncated: Vec<usize>,
}

pub fn label_path(part: &Path) -> PathBuf {
    files::with_suffix(part, ".shard")
}

/// Marks the finished file at `part` as one shard's share of `job`.
pub fn label(part: &Path, shard: Shard, job: Job, truncated: Vec<usize>) -> Result<()> {
    let label = Label { version: 1, shard, job, checksum: file_checksum(part)?, truncated };
    files::write_with(&label_path(part), |file| Ok(serde_json::to_writer_pretty(file, &label)?))
}

fn read_label(part: &Path) -> Result<Label> {
    let (path, checksum) = (label_path(part), file_checksum(part)?);
    if !path.exists() {
        return Err(Error::format(
            part,
            format!("{} is missing; make parts with --shard, and copy that file with each", path.display()),
        ));
    }
    let label: Label = serde_json::from_str(&read_text(&path, 64 * MAX_TOML_BYTES)?)
        .map_err(|error| Error::format(&path, error))?;
    if label.version > 1 {
        return Err(Error::format(&path, "it comes from a newer rangeann; upgrade"));
    }
    if label.checksum != checksum {
        return Err(Error::format(
            part,
            "it has changed since its .shard file was written; make this part again",
        ));
    }
    Ok(label)
}

/// Joins all the parts of one job. Also returns the queries that were cut at a maximum.
pub fn merge(paths: &[PathBuf]) -> Result<(RangeResults, Vec<usize>)> {
    let labels: Vec<Label> = paths.iter().map(|path| read_label(path)).collect::<Result<_>>()?;
    let Some(Label { job, .. }) = labels.first() else {
        return Err(Error::Invalid("there are no parts to merge".into()));
    };
    for (path, Label { job: other, .. }) in paths.iter().zip(&labels) {
        let differences = [
            ("base vectors", other.base_checksum != job.base_checksum),
            ("queries", other.queries_checksum != job.queries_checksum),
            ("commands or settings", other != job),
        ];
        if let Some((what, _)) = differences.into_iter().find(|&(_, differs)| differs) {
            return Err(Error::format(
                path,
                format!("it and {} were made from different {what}", paths[0].display()),
            ));
        }
    }
    Shard::check_complete(paths.iter().zip(&labels).map(|(path, label)| (path.as_path(), label.shard)))?;
    let mut parts = Vec::new();
    for path in paths {
        let part = super::read(path, Some(job.queries))?;
        let has_distances =
            !(0..part.len()).any(|query| part.distances(query).iter().any(|distance| distance.is_nan()));
        ensure!(
            part.len() == job.queries && has_distances,
            "{}: parts need their distances; write them as .rangeres",
            path.display()
        );
        parts.push(part);
    }
    let merged = RangeResults::merge(&parts, job.max_results);
    let mut truncated: Vec<usize> =
        labels.iter().flat_map(|label| &label.truncated).chain(merged.truncated()).copied().collect();
    truncated.sort_unstable();
    truncated.dedup();
    Ok((merged, truncated))
}
