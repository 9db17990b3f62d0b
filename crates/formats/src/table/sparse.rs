//! Sparse vectors, which are made dense.

use rangeann_core::MAX_DIM;

pub(super) struct Sparse {
    pub(super) size: f64,
    pub(super) indices: Vec<f64>,
    /// The index of the first coordinate.
    pub(super) first: f64,
    pub(super) values: Vec<f64>,
}

fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').filter(|item| !item.trim().is_empty())
}

impl Sparse {
    /// Reads pgvector's `{1:0.5,3:1}/5`, or Spark's `(5,[0,2],[0.5,1.0])`.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let number = |text: &str| text.trim().parse::<f64>().ok();
        if let Some(rest) = text.strip_prefix('{') {
            let (entries, size) = rest.rsplit_once("}/")?;
            let entry = |entry: &str| {
                entry.split_once(':').and_then(|(index, value)| number(index).zip(number(value)))
            };
            let (indices, values) = items(entries).map(entry).collect::<Option<(Vec<_>, Vec<_>)>>()?;
            return Some(Self { size: number(size)?, indices, first: 1.0, values });
        }
        let (size, lists) = text.strip_prefix('(')?.strip_suffix("])")?.split_once('[')?;
        let (indices, values) = lists.split_once(']')?;
        let values = values.trim_start_matches([',', ' ']).strip_prefix('[')?;
        let all = |list| items(list).map(number).collect::<Option<Vec<_>>>();
        Some(Self {
            size: number(size.trim_end_matches([',', ' ']))?,
            indices: all(indices)?,
            first: 0.0,
            values: all(values)?,
        })
    }

    /// Replaces `out` with the dense vector.
    pub(super) fn spread(&self, out: &mut Vec<f64>) -> Result<(), String> {
        let &Self { size, ref indices, first, ref values } = self;
        if !(1.0..=MAX_DIM as f64).contains(&size) || size.fract() != 0.0 {
            return Err(format!(
                "its sparse vector has {size} dimensions, and the limits are 1 to {MAX_DIM}"
            ));
        }
        if indices.len() != values.len() {
            return Err(format!(
                "its sparse vector has {} indices for {} values",
                indices.len(),
                values.len()
            ));
        }
        out.clear();
        out.resize(size as usize, 0.0);
        for (&index, &value) in indices.iter().zip(values) {
            match out.get_mut((index - first) as usize).filter(|_| index >= first && index.fract() == 0.0) {
                Some(place) if *place == 0.0 => *place = value,
                _ => {
                    return Err(format!(
                        "its sparse vector of {size} dimensions has the index {index} twice, or out of range"
                    ));
                }
            }
        }
        Ok(())
    }
}
