//! The columns that the user names.

use super::column::{Among, Column, Doubt, Names, numbered};
use super::rule::{families, one_list};
use crate::text::suggest;

/// The column of this name, in any letter case if there is none in its own.
pub(super) fn find(columns: &[Column], names: Names, name: &str) -> Result<usize, String> {
    let known = || columns.iter().map(|column| column.name.as_str());
    let found = known().position(|column| column == name);
    found.or_else(|| known().position(|column| column.eq_ignore_ascii_case(name))).ok_or_else(|| {
        let hint = match names {
            Names::Positions => "; without a header, give its number, counting from 0".to_owned(),
            Names::Given => suggest(name, known().take(20)),
        };
        format!("there is no column {name:?}{hint}")
    })
}

/// A name, a struct, a pattern such as `e*`, a span `first:last`, or several with commas between. Numbered columns go
/// by their numbers unless they are listed one by one, since a writer that sorts names puts `e10` before `e2`.
pub(super) fn named(among: &Among<'_>, names: Names, wanted: &str) -> Result<Vec<usize>, Doubt> {
    let find = |name: &str| find(among.columns, names, name);
    if let Ok(column) = find(wanted) {
        return Ok(vec![column]);
    }
    let mut chosen = Vec::new();
    for part in wanted.split(',').map(str::trim) {
        match (find(part), part.split_once(':')) {
            (Ok(column), _) => chosen.push(column),
            (_, Some((first, last))) => chosen.extend(find(first)?..=find(last)?),
            (Err(problem), _) => {
                let pattern = glob::Pattern::new(part).ok();
                let meant = among.only(|column| {
                    column.name.strip_prefix(part).is_some_and(|field| field.starts_with('.'))
                        || pattern.as_ref().is_some_and(|pattern| pattern.matches(&column.name))
                });
                let numbers = meant.numbers().places;
                match one_list(&meant)?.filter(|(_, lists)| lists.length > numbers.len()) {
                    Some((at, _)) => chosen.push(at),
                    None if meant.places.is_empty() => return Err(problem.into()),
                    None => chosen.extend(numbers),
                }
            }
        }
    }
    if chosen.is_empty() {
        return Err(format!(
            "{wanted:?} names no column of vectors or numbers; a sparse vector needs its size"
        )
        .into());
    }
    let family = families(&Among { columns: among.columns, places: chosen.clone() });
    if !wanted.contains(',') && family.first().is_some_and(|family| family.len() == chosen.len()) {
        chosen.sort_by_key(|&at| numbered(among.name(at)));
    }
    Ok(chosen)
}
