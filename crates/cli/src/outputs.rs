//! Writing results: never over an input, and never more in memory than fits.

use std::ops::Range;
use std::path::Path;

use anyhow::{Result, ensure};
use rangeann_core::files::AtomicFile;
use rangeann_core::{Error, RangeResults, machine};
use rangeann_datasets::results::{Labels, ResultWriter};

/// The most matches held at once, however much memory there is.
const MATCH_BUDGET: u64 = 32_000_000;

/// Finds out before any long work that `out` can be written and is none of the inputs.
pub(crate) fn check_output<'a>(out: &Path, inputs: impl IntoIterator<Item = &'a Path>) -> Result<()> {
    let same = |input: &Path| {
        std::fs::canonicalize(input)
            .is_ok_and(|input| std::fs::canonicalize(out).is_ok_and(|out| out == input))
    };
    ensure!(
        !inputs.into_iter().any(same),
        "{} is also an input, and would be overwritten; choose another name",
        out.display()
    );
    Ok(AtomicFile::create(out).map(drop)?)
}

#[derive(Default)]
pub(crate) struct Written {
    pub(crate) matches: u64,
    pub(crate) queries_with_matches: usize,
    pub(crate) truncated: Vec<usize>,
}

impl Written {
    pub(crate) fn describe(&self, queries: usize, out: &Path) -> String {
        format!(
            "{} matches for {} of {queries} queries, written to {}",
            self.matches,
            self.queries_with_matches,
            out.display()
        )
    }
}

pub(crate) fn truncation_note(truncated: &[usize]) -> Option<String> {
    let shown: Vec<String> = truncated.iter().take(20).map(usize::to_string).collect();
    let more = if truncated.len() > shown.len() { " and more (--json lists them all)" } else { "" };
    (!truncated.is_empty()).then(|| {
        format!("note: {} queries were cut at --max-results: {}{more}", truncated.len(), shown.join(", "))
    })
}

/// Answers all the queries into `out`, in as few batches as memory allows. `answer` is given a range
/// of queries and the most matches that it may hold.
pub(crate) fn stream(
    out: &Path,
    queries: usize,
    labels: Labels<'_>,
    mut answer: impl FnMut(Range<usize>, Option<u64>) -> Result<RangeResults, Error>,
) -> Result<Written> {
    let budget =
        machine::available_memory().map_or(MATCH_BUDGET, |bytes| (bytes / 128).clamp(100_000, MATCH_BUDGET));
    let (mut writer, mut written, mut done, mut size) = (None, Written::default(), 0, queries);
    loop {
        let batch = done..queries.min(done + size);
        let results = match answer(batch.clone(), (batch.len() > 1).then_some(budget)) {
            Err(Error::TooManyMatches { .. }) => {
                size = batch.len().div_ceil(4);
                continue;
            }
            results => results?,
        };
        let mut open = writer.map_or_else(|| ResultWriter::create(out, queries, labels), Ok)?;
        open.append(&results)?;
        written.matches += results.total();
        written.queries_with_matches +=
            (0..results.len()).filter(|&query| !results.ids(query).is_empty()).count();
        written.truncated.extend(results.truncated().iter().map(|query| done + query));
        if batch.end == queries {
            open.finish()?;
            return Ok(written);
        }
        (writer, done) = (Some(open), batch.end);
        size *= if results.total() < budget / 8 { 2 } else { 1 };
    }
}
