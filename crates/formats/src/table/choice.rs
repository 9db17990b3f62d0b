//! The columns that are read, and how. Every kind of table decides it here.

use rangeann_core::text::show_names;
use rangeann_core::{Columns, Element};

use super::column::{Among, Column, Doubt, Encoding, Holds, Lists, Names, is_id_header, is_row_label};
use super::named::{find, named};
use super::rule::{by_default, families, is_unsized, is_weak};
use crate::numbers::{Number, Precision};
use crate::options::ReadOptions;

/// What the columns of [`Choice::vector`] are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Form {
    /// One for each dimension.
    Coordinates,
    /// One with the whole vector, and the type of its values.
    Whole(Encoding, Number),
    /// The size, the indices and the values.
    Sparse,
    /// There are none, since only the ids are read.
    #[default]
    Absent,
}

#[derive(Clone, Default)]
pub struct Choice {
    pub vector: Vec<usize>,
    pub form: Form,
    pub id: Option<usize>,
    pub preference: Option<usize>,
    pub text: Option<usize>,
    pub precision: Precision,
    /// Those of the columns in `vector`.
    pub names: Vec<String>,
    /// The same, if they are all that tells the order of the coordinates.
    pub loose: Option<Columns>,
    /// The types of their values.
    pub numbers: Vec<Number>,
    /// They were not named, and are so few that a better column would have been chosen instead.
    pub is_weak: bool,
    pub notes: Vec<String>,
}

impl Choice {
    /// The element type of the vectors, and whether it may round them.
    pub fn element(&self) -> (Element, bool) {
        Number::common(&self.numbers, self.precision)
    }

    /// Every column that is read.
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.vector.iter().chain(&self.id).chain(&self.preference).chain(&self.text).copied()
    }
}

/// The column of a table that only lists ids: the only one, or the only one that is named like ids.
fn only_ids(columns: &[Column]) -> Result<usize, String> {
    let among =
        Among { columns, places: (0..columns.len()).collect() }.only(|column| !is_row_label(&column.name));
    let named = among.only(|column| is_id_header(&column.name));
    let exact = named.only(|column| column.name.eq_ignore_ascii_case("id"));
    if named.places.len() < among.places.len() && columns.iter().any(|column| column.name == "group") {
        return Err(
            "these are groups, which list the rows that stay too; keep only the ids that you mean".into()
        );
    }
    [&among, &named, &exact].iter().find(|some| some.places.len() == 1).map(|one| one.places[0]).ok_or_else(|| {
        format!("the ids could be in any of {}; name their column with --id-column in remove, or --allow-column", among.show(&among.places))
    })
}

pub fn choose(columns: &[Column], names: Names, options: &ReadOptions) -> Result<Choice, Doubt> {
    let id = options.id_column.as_deref().map(|name| find(columns, names, name));
    let id = id.filter(|found| found.is_ok() || !options.queries).transpose()?;
    if options.only_ids {
        return Ok(Choice { id: Some(id.map_or_else(|| only_ids(columns), Ok)?), ..Choice::default() });
    }
    let preference =
        options.preference_column.as_deref().map(|name| find(columns, names, name)).transpose()?;
    let text = options.text_column.as_deref().map(|name| find(columns, names, name));
    let text = text.filter(|found| found.is_ok() || !options.queries).transpose()?;
    let among = Among {
        columns,
        places: (0..columns.len()).filter(|&at| ![id, preference, text].contains(&Some(at))).collect(),
    };
    let vector = match &options.column {
        Some(wanted) => named(&among, names, wanted)?,
        None => by_default(&among, names)?,
    };
    let mut choice =
        Choice { id, preference, text, precision: options.precision, ..form_of(&among, vector)? };
    let chosen = Among { columns, places: choice.vector.clone() };
    choice.names = chosen.places.iter().map(|&at| among.name(at).to_owned()).collect();
    let length = if let Holds::Lists(lists) = columns[choice.vector[0]].holds {
        lists.length
    } else {
        choice.vector.len()
    };
    choice.is_weak = options.column.is_none() && is_weak(&choice.names[0], length);
    if choice.form != Form::Coordinates {
        return Ok(choice);
    }
    if names == Names::Given && families(&chosen).first() != Some(&chosen.places) {
        let mut loose = Columns::new(choice.names.clone());
        loose.are_listed = options.column.is_some();
        choice.loose = Some(loose);
    }
    let mut is_left_out = vec![options.column.is_none(); columns.len()];
    choice.columns().for_each(|at| is_left_out[at] = false);
    let left_out =
        Vec::from_iter(columns.iter().zip(is_left_out).filter(|(_, is)| *is).map(|(column, _)| &column.name));
    if !left_out.is_empty() {
        let (count, left_out) = (choice.vector.len(), show_names(left_out));
        choice.notes.push(format!(
            "{count} columns are read as coordinates, and not {left_out}; --column names others"
        ));
    }
    Ok(choice)
}

fn form_of(among: &Among<'_>, vector: Vec<usize>) -> Result<Choice, String> {
    if let [at] = vector[..]
        && let Holds::Lists(Lists { encoding, number, .. }) = among.columns[at].holds
    {
        if is_unsized(among, at) {
            return Err(format!(
                "{:?} is a part of a sparse vector, which needs a field `size` beside it",
                among.name(at)
            ));
        }
        let number = number.ok_or_else(|| {
            let name = among.name(at);
            format!("the column {name:?} holds packed bytes that do not look like f32; say what they are with --type f16, bf16, f32, f64, i8 or u8")
        })?;
        let (vector, form) = among
            .sparse_parts(at)
            .map_or((vector, Form::Whole(encoding, number)), |parts| (parts.to_vec(), Form::Sparse));
        return Ok(Choice { vector, form, numbers: vec![number], ..Choice::default() });
    }
    let number = |&at: &usize| match among.columns[at].holds {
        Holds::Numbers { number, .. } => Ok(number),
        _ if vector.len() == 1 => {
            Err(format!("the column {:?} does not hold one vector in each row", among.name(at)))
        }
        _ => Err(format!("the column {:?} does not hold plain numbers", among.name(at))),
    };
    let numbers = vector.iter().map(number).collect::<Result<_, _>>()?;
    Ok(Choice { vector, form: Form::Coordinates, numbers, ..Choice::default() })
}
