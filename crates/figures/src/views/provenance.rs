//! Keeps rows of different commits, kernels or versions of the data out of one table.

use rangeann_measurements::{Data, Key, Results};

use super::item::Item;

/// The rows of one experiment on one dataset.
pub(super) type Source<'a> = (&'a Results, &'a Data);

/// An older file may not record it.
fn checksum<'a>((results, data): Source<'a>) -> Option<&'a str> {
    let mut facts = results.about.iter().filter(|fact| fact.key == Key::Checksum);
    let own = facts.find(|fact| fact.dataset == data.dataset && fact.rows == Some(data.rows))?;
    Some(&own.value)
}

/// What takes the place of the tables of `experiment`, unless its rows and the `borrowed` ones are all of one run.
pub(super) fn refusal(experiment: &Results, borrowed: &[Source<'_>]) -> Option<Item> {
    let own =
        experiment.measurements.chunk_by(|a, b| a.data == b.data).map(|rows| (experiment, &rows[0].data));
    let conflict = conflict(&Vec::from_iter(own.chain(borrowed.iter().copied())))?;
    Some(Item::Refusal(format!(
        "{} was not drawn, since its rows are not of one run: {conflict}; measure them again together, or move the older file away",
        experiment.name
    )))
}

/// The first way in which `sources` are not of one run.
fn conflict(sources: &[Source<'_>]) -> Option<String> {
    let name = |(results, data): Source<'_>| format!("{} in {}.csv", data.label(), results.name);
    let mut stamps = sources.iter().flat_map(|&source @ (results, data)| {
        results.measurements.iter().filter(move |row| row.data == *data).map(move |row| (source, &row.stamp))
    });
    let first = stamps.next()?;
    if let Some(other) = stamps.find(|other| other.1 != first.1) {
        let [first, other] = [first, other].map(|(source, stamp)| {
            format!("{} is of the commit {:?} and the kernel {:?}", name(source), stamp.commit, stamp.kernel)
        });
        return Some(format!("{first}, but {other}"));
    }
    let mut pairs = sources.iter().flat_map(|&a| sources.iter().map(move |&b| (a, b)));
    let (a, b) = pairs.find(|&(a, b)| {
        a.1.label() == b.1.label() && checksum(a).zip(checksum(b)).is_some_and(|(a, b)| a != b)
    })?;
    Some(format!("{} has other vectors than {}", name(a), name(b)))
}
