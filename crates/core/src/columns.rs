//! The names of a vector's coordinates, where each came from a column of a table.

use serde::{Deserialize, Serialize};

use crate::text::show_names;
use crate::{Result, ensure};

/// The columns of a table that the coordinates were read from, such as `x` and `y`. An index keeps them, and puts
/// the coordinates of later rows and queries in the same order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
#[non_exhaustive]
pub struct Columns {
    /// One for each coordinate.
    pub names: Vec<String>,
    /// The user listed them, so they may stand in for columns of other names.
    #[serde(skip)]
    pub are_listed: bool,
}

impl Columns {
    /// Columns that were found in a table, and not listed by the user.
    pub fn new(names: Vec<String>) -> Self {
        Self { names, are_listed: false }
    }

    /// For each column of `base`, the place of the one among these that stands for it. Nothing, if they are in that
    /// order already. Letter case does not count unless it tells two columns apart.
    pub(crate) fn places_of(&self, base: &Self) -> Result<Option<Vec<usize>>> {
        if self.names == base.names {
            return Ok(None);
        }
        let [own, other] = [self, base].map(|columns| {
            let mut sorted =
                Vec::from_iter(columns.names.iter().map(|name| (name.to_lowercase(), name)).zip(0..));
            sorted.sort_unstable();
            Vec::from_iter(sorted.into_iter().map(|((name, _), place): (_, usize)| (name, place)))
        });
        if own.iter().map(|(name, _)| name).eq(other.iter().map(|(name, _)| name)) {
            let mut places = vec![0; own.len()];
            own.iter().zip(&other).for_each(|(&(_, from), &(_, to))| places[to] = from);
            return Ok(Some(places));
        }
        let has_moved = |(name, place): &(String, usize)| {
            other.binary_search_by(|(known, _)| known.cmp(name)).is_ok_and(|at| other[at].1 != *place)
        };
        ensure!(
            self.are_listed && !own.iter().any(has_moved),
            "the coordinates are in the columns {}, but those of the base were in {}; give them the same names, or \
             list them in the base's order (--column {} in the command, a plain array in Python)",
            show_names(&self.names),
            show_names(&base.names),
            if self.names.len() <= 6 { self.names.join(",") } else { "FIRST:LAST".into() }
        );
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn places(own: &str, are_listed: bool, base: &str) -> Result<Option<Vec<usize>>> {
        let of = |names: &str| Columns::new(names.split(',').map(str::to_owned).collect());
        Columns { are_listed, ..of(own) }.places_of(&of(base))
    }

    #[test]
    fn columns_go_by_name_and_other_names_must_be_listed() {
        assert_eq!(places("z,X,y", false, "x,y,z").unwrap(), Some(vec![1, 2, 0]));
        assert_eq!(places("t,T", true, "T,t").unwrap(), Some(vec![1, 0]));
        assert_eq!(places("x,qy", true, "x,y").unwrap(), None);
        assert!(places("lon,lat", false, "x,y").unwrap_err().to_string().contains("--column lon,lat"));
        assert!(places("qy,x", true, "x,y").is_err());
    }
}
