//! The PCA code of every row, which the build makes once.

use rangeann_core::pca::{Pca, Role};
use rangeann_core::{Metric, Progress, Result, Vectors};

use super::kmeans::Codes;
use crate::file::BufferMut;
use crate::store::{Source, Survey};

/// By row.
pub(crate) struct Points {
    pub(super) codes: BufferMut<i8>,
    width: usize,
    pub(super) biases: Vec<i32>,
    /// Only under ip: by how much a squared length exceeds the typical one, in squared steps.
    pub(super) lengths: Vec<f32>,
    /// The largest error of a code, in steps.
    pub(super) error: f64,
}

impl Points {
    pub(super) fn none(width: usize) -> Result<Self> {
        Ok(Self { codes: BufferMut::zeroed(0)?, width, biases: Vec::new(), lengths: Vec::new(), error: 0.0 })
    }

    /// Encodes the rows in the same pass that surveys them.
    pub(crate) fn survey<'a>(
        source: Source<'a>,
        pca: &Pca,
        merges_copies: bool,
        progress: &dyn Progress,
    ) -> Result<(Survey<'a>, Self)> {
        let encode = |_, rows: &Vectors<'_>, out: &mut [i8]| {
            let codes = pca.encode(rows, Role::Point);
            out.copy_from_slice(&codes.codes);
            let excess = |squared: &f64| ((squared - pca.typical_norm.powi(2)) / pca.step.powi(2)) as f32;
            let lengths = codes.squared_norms.iter().filter(|_| pca.metric == Metric::Ip).map(excess);
            (pca.biases(&codes), Vec::from_iter(lengths))
        };
        Self::survey_with(source, (pca, encode), merges_copies, progress)
    }

    /// `encode` fills the codes of some rows, given the number of the first. It gives their biases, their error and
    /// their lengths.
    pub(super) fn survey_with<'a>(
        source: Source<'a>,
        (pca, encode): (&Pca, impl Fn(usize, &Vectors<'_>, &mut [i8]) -> ((Vec<i32>, f64), Vec<f32>) + Sync),
        merges_copies: bool,
        progress: &dyn Progress,
    ) -> Result<(Survey<'a>, Self)> {
        let mut codes = BufferMut::zeroed(source.rows.count() * pca.width)?;
        let (survey, parts) =
            Survey::take(source, pca.metric, merges_copies, (codes.as_mut(), encode), progress)?;
        let mut points =
            Self { codes, width: pca.width, biases: Vec::new(), lengths: Vec::new(), error: 0.0 };
        for ((biases, error), lengths) in parts {
            points.biases.extend(biases);
            points.lengths.extend(lengths);
            points.error = points.error.max(error);
        }
        Ok((survey, points))
    }

    pub(super) fn codes(&self) -> Codes<'_> {
        Codes { codes: self.codes.as_slice(), width: self.width }
    }
}
