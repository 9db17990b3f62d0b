//! Which array of a file holds the vectors, and what its shape means. Every format of arrays decides it here.

use crate::options::ReadOptions;
use crate::text::suggest;

/// What ann-benchmarks, FLANN, FAISS's examples and others call the base and the queries.
const BASE_NAMES: [&str; 6] = ["train", "dataset", "base", "xb", "embeddings", "vectors"];
const QUERY_NAMES: [&str; 4] = ["test", "query", "queries", "xq"];

/// Chooses among `names`. `is_matrix` says whether one is an array of numbers with a row for each vector.
pub(crate) fn choose<'a>(
    names: &'a [String],
    is_matrix: impl Fn(&str) -> bool,
    options: &'a ReadOptions,
) -> Result<&'a str, String> {
    let has = |name: &&str| names.iter().any(|known| known == name);
    let usual = if options.queries { &QUERY_NAMES[..] } else { &BASE_NAMES[..] };
    if let Some(name) = options.column.as_deref().or_else(|| usual.iter().copied().find(has)) {
        return Ok(name);
    }
    let matrices =
        Vec::from_iter(names.iter().map(String::as_str).filter(|name| names.len() == 1 || is_matrix(name)));
    match matrices[..] {
        [only] => Ok(only),
        [] => {
            Err("it has no 2-d array of numbers at its top; --column names an array, as in group/name".into())
        }
        _ => Err(format!(
            "it has several arrays ({}); choose one with --column",
            matrices[..matrices.len().min(20)].join(", ")
        )),
    }
}

pub(crate) fn not_found(name: &str, names: &[String]) -> String {
    format!("it has no array {name:?}{}", suggest(name, names.iter().take(20).map(String::as_str)))
}

/// The rows and dimensions of an array. Further axes of length 1 mean nothing, and one axis is one query.
pub(crate) fn matrix_shape(shape: &[u64], options: &ReadOptions) -> Result<(u64, u64), String> {
    let mut axes = shape.to_vec();
    while let Some(spare) = axes.iter().rposition(|&length| length == 1).filter(|_| axes.len() > 2) {
        axes.remove(spare);
    }
    match axes[..] {
        [rows, dim] => Ok((rows, dim)),
        [dim] if options.queries => Ok((1, dim)),
        [_] | [] => Err(format!(
            "its shape is {shape:?}, not (rows, dimensions); reshape(-1, 1) makes each number a row, and \
             reshape(1, -1) makes them one vector"
        )),
        _ => Err(format!(
            "its shape is {shape:?}, so each row holds several vectors; pool them with mean(axis=1), join them with \
             reshape(len(a), -1), or give each a row with reshape(-1, a.shape[-1])"
        )),
    }
}
