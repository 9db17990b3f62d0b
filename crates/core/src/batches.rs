use std::ops::Range;
use std::sync::LazyLock;

use crate::{Error, RangeResults, Result, machine};

/// The most matches held at once, however much memory there is.
const MATCH_BUDGET: u64 = 32_000_000;

/// Asking the system costs more than a small search, so this is worked out once.
static BUDGET: LazyLock<u64> = LazyLock::new(|| {
    machine::available_memory().map_or(MATCH_BUDGET, |bytes| (bytes / 128).clamp(100_000, MATCH_BUDGET))
});

/// Answers `queries` queries in as few batches of at most `largest` as memory allows, and hands each batch's results to `sink`.
///
/// `answer` is given a range of queries and the most matches that it may hold. When it fails with
/// [`Error::TooManyMatches`], the batch is made smaller. `sink` is called at least once.
pub fn in_batches(
    (queries, largest): (usize, usize),
    mut answer: impl FnMut(Range<usize>, Option<u64>) -> Result<RangeResults>,
    mut sink: impl FnMut(RangeResults) -> Result<()>,
) -> Result<()> {
    let budget = *BUDGET;
    let (mut done, mut size) = (0, queries.min(largest));
    loop {
        let batch = done..queries.min(done + size);
        let results = match answer(batch.clone(), (batch.len() > 1).then_some(budget)) {
            Err(Error::TooManyMatches { .. }) if batch.len() > 1 => {
                size = batch.len().div_ceil(4);
                continue;
            }
            results => results?,
        };
        size = largest.min(size * if results.total() < budget / 8 { 2 } else { 1 });
        sink(results)?;
        if batch.end == queries {
            return Ok(());
        }
        done = batch.end;
    }
}
