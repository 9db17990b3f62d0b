//! The length of a vector, for whatever goes into an index or steers a search.

use super::dispatch::active;

/// Unlike the sums of `products`, it is added up in the same order on every CPU.
#[inline]
pub fn squared_length<T: Copy + Into<f64>>(values: &[T]) -> f64 {
    const LANES: usize = 16;
    active().vectorised(
        #[inline(always)]
        || {
            let ((groups, rest), mut sums) = (values.as_chunks::<LANES>(), [0.0; LANES]);
            for group in groups {
                sums = std::array::from_fn(|lane| sums[lane] + group[lane].into() * group[lane].into());
            }
            let quarters: [f64; 4] =
                std::array::from_fn(|at| (sums[at] + sums[at + 4]) + (sums[at + 8] + sums[at + 12]));
            let total = (quarters[0] + quarters[2]) + (quarters[1] + quarters[3]);
            rest.iter().fold(total, |total, &x| total + x.into() * x.into())
        },
    )
}
