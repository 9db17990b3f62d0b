//! For the tests of what searches an IVF.

use rangeann_core::{Metric, Silent, Vectors};

use super::*;
use crate::ivf::cells::Cells;
use crate::store::{Ids, Source, Store};

pub(crate) fn build(base: &Vectors<'_>) -> (Store, Cells) {
    let (pca, kind) = choose_pca(base, Metric::Euclidean).unwrap();
    let (survey, points) = Points::survey(Source::of(base), &pca, true, &Silent).unwrap();
    let mut order = survey.distinct();
    let partition = Partition::new(&points, &mut order, Ids::From(0), 0, &Silent).unwrap();
    let store = survey.into_store(&order, &Silent).unwrap();
    store.make_codes(None).unwrap();
    (store, pack(points, &order, (pca, kind), partition).unwrap())
}
