//! Which columns are the vectors when the user names none. They are the first of these that the table has:
//!
//! 1. Its one column of vectors.
//! 2. Its numbered columns, such as `e0` to `e383`.
//! 3. Its columns of numbers, if it has nothing else but its id.
//!
//! Any other table is refused, and so is one in which something else could as well be the vectors.

use std::collections::BTreeMap;

use super::column::{
    Among, Column, Doubt, Holds, Lists, Names, is_id, is_plain_id_header, is_row_label, numbered,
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

pub(super) fn by_default(among: &Among<'_>, names: Names) -> Result<Vec<usize>, Doubt> {
    // A coordinate is not called so, and an id need not be.
    let is_tag =
        |column: &Column| is_plain_id_header(&column.name) || column.name.eq_ignore_ascii_case("class");
    let others = among.only(|column| !is_row_label(&column.name));
    let numbers = others.numbers().only(|column| !is_id(&column.name) && !is_tag(column));
    let families = if names == Names::Given { families(&numbers) } else { Vec::new() };
    let family = families.first().map_or(&[][..], Vec::as_slice);
    let doubt = |problem: String| {
        let lists = among.only(|column| matches!(column.holds, Holds::Lists(Lists { length: 1.., .. })));
        let stem = family
            .first()
            .and_then(|&at| numbered(among.name(at)))
            .map(|(stem, _)| format!("{}[0-9]*", glob::Pattern::escape(stem)));
        let loose = match numbers.places[..] {
            [] => None,
            [first, .., last] if numbers.places.len() > EMBEDDING => {
                Some(format!("{}:{}", among.name(first), among.name(last)))
            }
            ref few => Some(Vec::from_iter(few.iter().map(|&at| among.name(at))).join(",")),
        };
        let choices =
            lists.places.iter().map(|&at| among.name(at).to_owned()).chain(stem).chain(loose).collect();
        Doubt { problem: format!("{problem}; the columns are {}", among.show(&among.places)), choices }
    };

    if let Some((at, lists)) = one_list(among)? {
        let is_float = lists.number.is_some_and(|number| number.is_float());
        match (family.len() >= lists.length, family.len() >= EMBEDDING && !is_float) {
            (false, false) => return Ok(vec![at]),
            (true, true) => {}
            _ => {
                return Err(doubt(format!(
                    "both {:?} and the numbered columns could be the vectors",
                    among.name(at)
                )));
            }
        }
    }

    let beside = numbers.places.len() - family.len();
    let number_of = |&at: &usize| numbered(among.name(at)).map(|(_, number)| number);
    let is_run = families.len() == 1
        && (0..2).any(|first| family.iter().filter_map(number_of).eq(first..first + family.len()));
    let has_opaque = among.places.iter().any(|&at| among.columns[at].holds == Holds::Opaque);
    if family.len() >= EMBEDDING.max(2 * beside) || (is_run && beside == 0 && !has_opaque) {
        return Ok(family.to_vec());
    }

    let mut rest = others.places.clone();
    rest.retain(|at| numbers.places.binary_search(at).is_err());
    let is_id_column = |&at: &usize| if names == Names::Given { is_id(among.name(at)) } else { at == 0 };
    let has_id = among.places.len() < among.columns.len();
    // Without a header, a long unbroken stretch of numbers is as good as numbered columns.
    let is_stretch = names == Names::Positions
        && numbers.places.len() >= EMBEDDING
        && !rest.iter().any(|at| (numbers.places[0]..numbers.places[numbers.places.len() - 1]).contains(at));
    if numbers.places.is_empty() {
        return Err(doubt("no column holds vectors, which are lists of numbers of one length, packed or sparse vectors, or a column for each dimension".into()));
    }
    if !(rest.is_empty()
        || is_stretch
        || (rest.len() == 1 && is_id_column(&rest[0]) && !(has_id && names == Names::Positions)))
    {
        return Err(doubt(format!(
            "no column holds vectors, and beside {} its numbers may or may not be coordinates",
            among.show(&rest)
        )));
    }
    if is_run {
        return Err(doubt(
            "some columns are numbered, and the other numbers may or may not be coordinates".into(),
        ));
    }
    let counting = numbers.only(|column| matches!(column.holds, Holds::Numbers { count_up: true, .. }));
    let floats =
        numbers.only(|column| matches!(column.holds, Holds::Numbers { number, .. } if number.is_float()));
    if let ([at], 2..) = (&counting.places[..], floats.places.len())
        && floats.places.len() + 1 == numbers.places.len()
    {
        let name = among.name(*at);
        return Err(doubt(format!(
            "the column {name:?} counts up as an id does, and --id-column would take it as one"
        )));
    }
    Ok(if beside == 0 { family.to_vec() } else { numbers.places })
}
