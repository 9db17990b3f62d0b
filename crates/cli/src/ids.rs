//! Turns a file of ids into the rows of an index that it names.

use std::path::Path;

use rangeann_core::{Error, Progress, Result};
use rangeann_formats::id_file::{IdFile, Named};
use rangeann_index::Index;

/// What to do with an id that is no row's, though it may once have been.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Absent {
    Refuse,
    Skip,
}

/// The file holds the user's own ids if the index has those, unless it is to be read `by_number`.
pub(crate) fn rows_named(
    (path, column): (&Path, Option<&str>),
    index: &Index,
    by_number: bool,
    absent: Absent,
    progress: &dyn Progress,
) -> Result<Vec<u32>> {
    let (file, in_file) = (IdFile::read(path, column)?, |error| Error::format(path, error));
    if let Some(flags) = &file.flags {
        return index.ids_of_mask(flags).map_err(in_file);
    }
    let numbers = file.numbers();
    if let Ok(Named { ids, .. }) = &numbers {
        index.check_not_mask(ids.iter().map(|&(_, number)| number)).map_err(in_file)?;
    }
    let (rows, mut notes) = match by_number || !index.has_labels() {
        true => by_numbers(&file, numbers?, index, absent)?,
        false => by_labels(&file, index, absent)?,
    };
    if absent == Absent::Refuse && file.starts_with_zero() {
        let doubt =
            "it is taken as the id 0. pandas writes such a line as a header, unless given header=False";
        notes.push(file.error(0, doubt).to_string());
    }
    notes.iter().for_each(|note| progress.note(&format!("note: {note}")));
    Ok(rows)
}

fn by_labels(file: &IdFile, index: &Index, absent: Absent) -> Result<(Vec<u32>, Vec<String>)> {
    let Named { ids, mut notes } = file.labels(|labels| index.find_labels(labels))?;
    let mut doubt = |error: Error, if_refused: &str, if_skipped: &str| match absent {
        Absent::Refuse => Err(Error::Invalid(format!("{error}{if_refused}"))),
        Absent::Skip => {
            notes.push(format!("{error}. {if_skipped}"));
            Ok(())
        }
    };
    if ids.first().is_some_and(|&(place, _)| file.may_be_header(place)) {
        let error = file.error(0, format!("{:?} may be a header, and is also a row's id", file.cell(0)));
        doubt(error, "; delete the line, or move it further down", "It is taken as the id")?;
    }
    let unknown = Vec::from_iter(ids.iter().filter(|(_, rows)| rows.is_empty() && !index.is_lone_shard()));
    if let Some(&&(first, _)) = unknown.first() {
        let error = file.error(
            first,
            format!("no row of the index has the id {:?} among your own ids", file.cell(first)),
        );
        let hint =
            if first == 0 && ids.len() > 1 { ". If that is a header, delete it or call it id" } else { "" };
        doubt(error, hint, &format!("Such ids are skipped: {} of {}", unknown.len(), ids.len()))?;
    }
    Ok((ids.into_iter().flat_map(|(_, rows)| rows).collect(), notes))
}

fn by_numbers(
    file: &IdFile,
    numbers: Named<i128>,
    index: &Index,
    absent: Absent,
) -> Result<(Vec<u32>, Vec<String>)> {
    let row = |(place, number): (usize, i128)| match index.checked_id(number) {
        Ok(id) if absent == Absent::Refuse && !index.contains(id) => {
            Err(file.error(place, format!("the id {id} has been removed already")))
        }
        outcome => outcome.map_err(|error| file.error(place, error)),
    };
    Ok((numbers.ids.into_iter().map(row).collect::<Result<_>>()?, numbers.notes))
}
