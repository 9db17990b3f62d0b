//! Writing results as they come, and never over an input.

use std::borrow::Cow;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use rangeann_core::files::{self, AtomicFile};
use rangeann_core::text::show_bytes;
use rangeann_core::{Error, RangeResults, machine};
use rangeann_formats::VectorFile;
use rangeann_formats::results::table::{Labels, Listed, is_standard_output};
use rangeann_formats::results::{ResultWriter, Style};
use rangeann_index::Index;

use crate::Summary;

/// Finds out before any long work that `out` can be written and is none of the inputs.
pub(crate) fn check_output<'a>(out: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    if is_standard_output(out) {
        return Ok(());
    }
    ensure!(
        !inputs.into_iter().any(|input| files::are_same(input, out)),
        "{} is also an input, and would be overwritten; choose another name",
        out.display()
    );
    Ok(AtomicFile::create(out).map(drop)?)
}

pub(crate) fn labels_of(file: &VectorFile) -> Option<Listed<'_>> {
    file.labels.as_deref().map(|labels| Listed::new(labels, file.has_text_ids))
}

pub(crate) fn as_labels(labels: &Option<impl Labels>) -> Option<&dyn Labels> {
    labels.as_ref().map(|labels| labels as &dyn Labels)
}

/// The labels of an index, each read when it is written.
pub(crate) struct Stored<'a>(&'a Index, bool);

impl<'a> Stored<'a> {
    pub(crate) fn of(index: &'a Index) -> Option<Self> {
        index.has_labels().then(|| Self(index, index.has_integer_labels()))
    }
}

impl Labels for Stored<'_> {
    fn label(&self, row: u32) -> Result<Cow<'_, str>, Error> {
        self.0.label(row)
    }

    fn are_integers(&self) -> bool {
        self.1
    }
}

pub(crate) fn guard_note(guarded: u64) -> Option<String> {
    (guarded > 0).then(|| {
        format!(
            "warning: {guarded} of the ids that were written start as a formula does, so CSV has a ' before them to keep a \
             spreadsheet from running it. A join on them will fail; .parquet and .jsonl keep ids as they are"
        )
    })
}

/// What a summary calls an output.
pub(crate) fn name_of(out: &Path) -> Cow<'_, str> {
    if is_standard_output(out) { "standard output".into() } else { out.to_string_lossy() }
}

/// "1 vector", or "2 vectors".
pub(crate) fn vectors(count: usize) -> String {
    format!("{count} vector{}", if count == 1 { "" } else { "s" })
}

/// A line for the summary about so many vectors of zeros, if there are any.
pub(crate) fn zeros(count: usize, of: &str) -> String {
    match count {
        0 => String::new(),
        1 => format!("\n1 of the {of} is all zeros, and under cosine it matches nothing"),
        _ => format!("\n{count} of the {of} are all zeros, and under cosine they match nothing"),
    }
}

/// The summary of a command that has changed the index at `path`, of which these are the `facts` now.
pub(crate) fn changed(what: &str, path: &Path, mut facts: serde_json::Value, started: Instant) -> Summary {
    let (seconds, bytes) = (started.elapsed().as_secs_f64(), path.metadata().map_or(0, |file| file.len()));
    let text = format!(
        "{what} in {seconds:.2} s: {} has {} ({}){}",
        path.display(),
        vectors(facts["rows"].as_u64().unwrap_or_default() as usize),
        show_bytes(bytes),
        zeros(facts["zero_rows"].as_u64().unwrap_or_default() as usize, "rows")
    );
    (facts["index"], facts["file_bytes"]) = (path.to_string_lossy().into(), bytes.into());
    (facts["seconds"], facts["peak_memory_bytes"]) = (seconds.into(), machine::peak_memory().into());
    Summary::new(text, facts)
}

#[derive(Default)]
pub(crate) struct Written {
    pub(crate) matches: u64,
    pub(crate) queries_with_matches: usize,
    pub(crate) truncated: Vec<usize>,
    pub(crate) guarded: u64,
}

impl Written {
    pub(crate) fn describe(&self, queries: usize, out: &Path) -> String {
        format!(
            "{} matches for {} of {queries} queries, written to {}",
            self.matches,
            self.queries_with_matches,
            name_of(out)
        )
    }
}

pub(crate) fn truncation_note(truncated: &[usize]) -> Option<String> {
    let shown: Vec<String> = truncated.iter().take(20).map(usize::to_string).collect();
    let more = if truncated.len() > shown.len() { " and more (--json lists them all)" } else { "" };
    (!truncated.is_empty()).then(|| {
        let were = if truncated.len() == 1 { "query was" } else { "queries were" };
        format!("note: {} {were} cut at --max-results: {}{more}", truncated.len(), shown.join(", "))
    })
}

/// Writes to `out` the batches of results that `answer` hands to its sink.
pub(crate) fn stream<T>(
    out: &Path,
    queries: usize,
    style: Style<'_>,
    answer: impl FnOnce(&mut dyn FnMut(RangeResults) -> Result<(), Error>) -> Result<T, Error>,
) -> Result<(Written, T)> {
    let (mut writer, mut written, mut done) = (None, Written::default(), 0);
    let outcome = answer(&mut |results| {
        // The file is started late, so that a kill during the first batch leaves no litter.
        let open = writer.take().map_or_else(|| ResultWriter::create(out, queries, style), Ok)?;
        writer.insert(open).append(&results)?;
        written.matches += results.total();
        written.queries_with_matches += results.counts().filter(|&count| count > 0).count();
        written.truncated.extend(results.truncated().iter().map(|query| done + query));
        done += results.len();
        Ok(())
    })?;
    written.guarded = writer.map_or(Ok(0), ResultWriter::finish)?;
    Ok((written, outcome))
}
