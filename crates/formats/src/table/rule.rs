//! Which columns are the vectors when the user names none. They are the first of these that the table has:
//!
//! 1. Its one column of vectors.
//! 2. Its numbered columns, such as `e0` to `e383`.
//! 3. Its columns of numbers, if it has nothing else but its id.
//!
//! Any other table is refused, and so is one in which something else could as well be the vectors.

use std::collections::BTreeMap;

use super::column::{
    Among, Column, Doubt, Holds, Lists, Names, is_embedding, is_id, is_plain_id_header, is_row_label,
    numbered,
};

/// So many numbered columns are an embedding. Fewer may be such as `score1` and `score2`.
const EMBEDDING: usize = 8;

/// The columns that can hold a whole vector: first those of floats, then those of integers or unknown bytes.
fn lists(among: &Among<'_>) -> [Vec<(usize, Lists)>; 2] {
    let of = |&at: &usize| {
        let is_part =
            among.sibling(at, "indices", "values").or(among.sibling(at, "values", "indices")).is_some();
        match among.columns[at].holds {
            Holds::Lists(lists) if among.sparse_parts(at).is_some() => {
                Some((at, Lists { length: usize::MAX, is_ragged: false, ..lists }))
            }
            Holds::Lists(lists) if lists.length > 0 && !is_part => Some((at, lists)),
            _ => None,
        }
    };
    let lists = among.only(|column| matches!(column.holds, Holds::Lists(_)));
    let is_float = |(_, lists): &(usize, Lists)| lists.number.is_some_and(|number| number.is_float());
    let (floats, mut others): (Vec<_>, Vec<_>) = lists.places.iter().filter_map(of).partition(is_float);
    others.retain(|(_, lists)| !lists.is_ragged);
    [floats, others]
}

/// The one column of vectors, if there is any. Beside floats, shorter lists of integers are masks or token ids.
pub(super) fn one_list(among: &Among<'_>) -> Result<Option<(usize, Lists)>, Doubt> {
    let [floats, others] = lists(among);
    let longest = floats.iter().map(|(_, lists)| lists.length).max().unwrap_or(0);
    let all = Vec::from_iter(
        floats.into_iter().chain(others.into_iter().filter(|(_, lists)| lists.length >= longest)),
    );
    if all.len() > 1 {
        let places = Vec::from_iter(all.iter().map(|&(at, _)| at));
        let problem = format!("several columns could be the vectors ({})", among.show(&places));
        return Err(Doubt { problem, choices: places.iter().map(|&at| among.name(at).to_owned()).collect() });
    }
    Ok(all.first().copied())
}

/// The sets of two or more columns with one stem and a number, largest first, each in the order of its numbers.
pub(super) fn families(numbers: &Among<'_>) -> Vec<Vec<usize>> {
    let mut stems = BTreeMap::<&str, Vec<usize>>::new();
    for (at, (stem, _)) in numbers.places.iter().filter_map(|&at| Some((at, numbered(numbers.name(at))?))) {
        stems.entry(stem).or_default().push(at);
    }
    let mut families = Vec::from_iter(stems.into_values().filter(|family| family.len() > 1));
    families.iter_mut().for_each(|family| family.sort_by_key(|&at| numbered(numbers.name(at))));
    families.sort_by_key(|family| std::cmp::Reverse(family.len()));
    families
}

/// Whether `length` values in the column called `name` could as well be a box, a position or some counts.
pub(super) fn is_weak(name: &str, length: usize) -> bool {
    length < EMBEDDING && !is_embedding(name)
}

/// Whether a column is a part of a sparse vector that lacks its size, and so cannot be made dense.
pub(super) fn is_unsized(among: &Among<'_>, at: usize) -> bool {
    let values =
        among.sibling(at, "indices", "values").or(among.sibling(at, "values", "indices").map(|_| at));
    values.is_some_and(|values| among.sparse_parts(values).is_none())
}

pub(super) fn by_default(among: &Among<'_>, names: Names) -> Result<Vec<usize>, Doubt> {
    // A coordinate is not called so, and an id need not be.
    let is_tag =
        |column: &Column| is_plain_id_header(&column.name) || column.name.eq_ignore_ascii_case("class");
    let others = among.only(|column| !is_row_label(&column.name));
    let numbers = others.numbers().only(|column| !is_id(&column.name) && !is_tag(column));
    let families = if names == Names::Given { families(&numbers) } else { Vec::new() };
    let family = families.first().map_or(&[][..], Vec::as_slice);
    let doubt = |problem: String, coordinates: &[usize]| {
        let [floats, whole] =
            lists(among).map(|lists| lists.into_iter().map(|(at, _)| among.name(at).to_owned()));
        let stem = family.first().and_then(|&at| numbered(among.name(at)));
        let stem = stem.map(|(stem, _)| format!("{}[0-9]*", glob::Pattern::escape(stem)));
        let loose = match *coordinates {
            [] => None,
            [first, .., last] if coordinates.len() > EMBEDDING && last - first < coordinates.len() => {
                Some(format!("{}:{}", among.name(first), among.name(last)))
            }
            _ if coordinates.len() > 4 * EMBEDDING => None,
            _ => Some(Vec::from_iter(coordinates.iter().map(|&at| among.name(at))).join(",")),
        };
        let choices = floats.chain(whole).chain(stem).chain(loose).collect();
        Doubt { problem: format!("{problem}; the columns are {}", among.show(&among.places)), choices }
    };
    // An embedding that cannot be read must not lose to whatever else there is.
    let unless_unread = |chosen: Vec<usize>, length: usize| {
        let is_unread = |at: usize| match among.columns[at].holds {
            Holds::Numbers { .. } => false,
            _ if is_embedding(among.name(at)) => true,
            holds => length < EMBEDDING && (holds == Holds::Opaque || is_unsized(among, at)),
        };
        let is_named = chosen.first().is_some_and(|&at| is_embedding(among.name(at)));
        match among.places.iter().find(|&&at| !is_named && !chosen.contains(&at) && is_unread(at)) {
            None => Ok(chosen),
            Some(&at) => {
                let cause = match among.columns[at].holds {
                    _ if is_unsized(among, at) => "is sparse and has no size",
                    Holds::Lists(Lists { number: None, .. }) => {
                        "is packed and does not look like f32, which --type settles"
                    }
                    _ => "does not start with vectors that can be read",
                };
                let problem = format!("the column {:?} may be the vectors, but {cause}", among.name(at));
                Err(if chosen.is_empty() {
                    Doubt { choices: Vec::new(), ..doubt(problem, &[]) }
                } else {
                    doubt(problem, &[])
                })
            }
        }
    };

    if let Some((at, lists)) = one_list(among)? {
        let is_float = lists.number.is_some_and(|number| number.is_float());
        match (family.len() >= lists.length, family.len() >= EMBEDDING && !is_float) {
            (false, false) => {
                let parts = among
                    .sparse_parts(at)
                    .map_or(vec![at], |[size, indices, values]| vec![values, indices, size]);
                return unless_unread(parts, lists.length).map(|_| vec![at]);
            }
            (true, true) => {}
            _ => {
                return Err(doubt(
                    format!("both {:?} and the numbered columns could be the vectors", among.name(at)),
                    &[],
                ));
            }
        }
    }

    let beside = numbers.places.len() - family.len();
    let number_of = |&at: &usize| numbered(among.name(at)).map(|(_, number)| number);
    let is_run = families.len() == 1
        && (0..2).any(|first| family.iter().filter_map(number_of).eq(first..first + family.len()));
    if family.len() >= EMBEDDING.max(2 * beside) || (is_run && beside == 0) {
        return unless_unread(family.to_vec(), family.len());
    }

    unless_unread(Vec::new(), 0)?;
    let loose = if beside == 0 { family } else { &numbers.places };
    match loose_problem(&others, &numbers, names) {
        Some((problem, coordinates)) => Err(doubt(problem, &coordinates)),
        None if is_run => Err(doubt(
            "some columns are numbered, and the other numbers may or may not be coordinates".into(),
            loose,
        )),
        None => Ok(loose.to_vec()),
    }
}

/// Why the `numbers` of a table are not surely its coordinates, with those of them that may be.
fn loose_problem(table: &Among<'_>, numbers: &Among<'_>, names: Names) -> Option<(String, Vec<usize>)> {
    let (&[first, ..], &[.., last]) = (&numbers.places[..], &numbers.places[..]) else {
        let kinds =
            "lists of numbers of one length, packed or sparse vectors, or a column for each dimension";
        return Some((format!("no column holds vectors, which are {kinds}"), Vec::new()));
    };
    let rest =
        Vec::from_iter(table.places.iter().copied().filter(|at| numbers.places.binary_search(at).is_err()));
    let is_known = match (names, &rest[..]) {
        (_, []) => true,
        // One number beside an id is more often a count than a vector.
        (Names::Given, &[at]) => is_id(table.name(at)) && first < last,
        (Names::Given, _) => false,
        // Without a header, a long unbroken stretch of numbers is as good as numbered columns.
        (Names::Positions, _) => {
            rest == [0] || (numbers.places.len() >= EMBEDDING && last - first < numbers.places.len())
        }
    };
    if !is_known {
        let problem = format!(
            "no column holds vectors, and beside {} its numbers may or may not be coordinates",
            table.show(&rest)
        );
        return Some((problem, numbers.places.clone()));
    }
    let floats =
        numbers.only(|column| matches!(column.holds, Holds::Numbers { number, .. } if number.is_float()));
    let ids = numbers.only(|column| matches!(column.holds, Holds::Numbers { are_like_ids: true, .. }));
    let is_odd_one = floats.places.len() > 1 && floats.places.len() + 1 == numbers.places.len();
    let name = table.name(*ids.places.first().filter(|_| is_odd_one)?);
    Some((
        format!(
            "the column {name:?} has distinct whole numbers as an id does, and --id-column would take it as one"
        ),
        floats.places,
    ))
}
