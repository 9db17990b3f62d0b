//! Turns a file of ids into the rows of an index that it names.

use std::path::Path;

use rangeann_core::{Error, Progress, Result};
use rangeann_formats::id_file::{IdFile, whole_number};
use rangeann_index::Index;

/// What to do with an id that is no row's, though it may once have been.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Absent {
    Refuse,
    Skip,
}

/// The file holds the user's own ids if the index has those, unless it is to be read `by_number`.
pub(crate) fn rows_named(
    path: &Path,
    index: &Index,
    by_number: bool,
    absent: Absent,
    progress: &dyn Progress,
) -> Result<Vec<u32>> {
    let file = IdFile::read(path)?;
    if let Some(flags) = &file.flags {
        if flags.len() != index.next_id() as usize
            && !(is_part(index) && flags.len() > index.next_id() as usize)
        {
            let problem = format!(
                "it has {} booleans, but needs one for each of the {} ids that the index has given out",
                flags.len(),
                index.next_id()
            );
            return Err(Error::format(path, problem));
        }
        // A mask over all ids cannot help covering the removed ones.
        return Ok((0..)
            .zip(flags)
            .filter(|&(id, &flag)| flag && index.contains(id))
            .map(|(id, _)| id)
            .collect());
    }
    let (places, rows) = if by_number || !index.has_labels() {
        let named = by_numbers(path, &file, index, absent)?;
        if absent == Absent::Refuse && file.starts_with_zero() {
            let path = path.display();
            progress.note(&format!("note: {path}: line 1 is taken as the id 0. pandas writes such a line as a header, unless given header=False"));
        }
        named
    } else {
        by_labels(&file, index, absent, progress)?
    };
    file.skipped(&places).inspect(|skipped| progress.note(&format!("note: {skipped}")));
    Ok(rows)
}

/// The places of the cells that are taken as ids, and the rows that they name.
type Named = (Vec<usize>, Vec<u32>);

fn is_part(index: &Index) -> bool {
    index.shard().is_some_and(|(shard, _)| shard.count() > 1)
}

fn by_labels(file: &IdFile, index: &Index, absent: Absent, progress: &dyn Progress) -> Result<Named> {
    let labels = file.labels();
    // A spreadsheet may pad an id, and pandas writes 5 as 5.0 in a column that has gaps.
    let plain = |label: &String| {
        let number = whole_number(label).filter(|_| label.contains('.'));
        number.map_or_else(|| label.trim().to_owned(), |number| number.to_string())
    };
    let plain = Vec::from_iter(labels.iter().map(plain));
    let (mut places, mut rows, mut unknown) = (Vec::new(), Vec::new(), Vec::new());
    for (place, (own, plain)) in
        index.find_labels(&labels)?.into_iter().zip(index.find_labels(&plain)?).enumerate()
    {
        let found = if own.is_empty() { plain } else { own };
        if found.is_empty() && file.is_remark(place) {
            continue;
        }
        if place == 0 && file.starts_with_name() {
            let doubt = format!("{:?} may be a header, and is also a row's id", labels[0]);
            if absent == Absent::Refuse {
                return Err(file.error(0, format!("{doubt}; delete the line, or move it further down")));
            }
            progress.note(&format!("note: {}. It is taken as the id", file.error(0, doubt)));
        }
        places.push(place);
        unknown.extend(found.is_empty().then_some(place));
        rows.extend(found);
    }
    let Some(&first) = unknown.first().filter(|_| !is_part(index)) else { return Ok((places, rows)) };
    let hint =
        if first == 0 && labels.len() > 1 { ". If that is a header, delete it or call it id" } else { "" };
    let error = file
        .error(first, format!("no row of the index has the id {:?} among your own ids{hint}", labels[first]));
    if absent == Absent::Refuse {
        return Err(error);
    }
    progress.note(&format!("note: {error}. Such ids are skipped: {} of {}", unknown.len(), labels.len()));
    Ok((places, rows))
}

fn by_numbers(path: &Path, file: &IdFile, index: &Index, absent: Absent) -> Result<Named> {
    let numbers = file.numbers()?;
    if numbers.len() == index.next_id() as usize
        && numbers.len() > 2
        && numbers.iter().all(|(_, number)| (0..=1).contains(number))
    {
        return Err(Error::format(
            path,
            "it has a 0 or a 1 for each row, which would name only rows 0 and 1; save a mask as booleans",
        ));
    }
    let row = |(place, number): (usize, i128)| match index.checked_id(number) {
        Ok(id) if absent == Absent::Refuse && !index.contains(id) => {
            Err(file.error(place, format!("the id {id} has been removed already")))
        }
        outcome => outcome.map_err(|error| file.error(place, error)),
    };
    let places = numbers.iter().map(|&(place, _)| place).collect();
    Ok((places, numbers.into_iter().map(row).collect::<Result<_>>()?))
}
