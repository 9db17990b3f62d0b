//! `rangeann._native`. The Python half of the package checks and converts what users pass.

mod arrays;
mod index;
mod jobs;
mod matrix;
mod options;
mod shared;
mod tables;
mod work;

use pyo3::prelude::*;

use crate::index::Index;
use crate::options::{Calibration, Options};

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Calibration>()?;
    module.add_class::<Index>()?;
    module.add_class::<Options>()?;
    module.add_class::<matrix::Source>()?;
    module.add_class::<tables::Choice>()?;
    module.add_function(wrap_pyfunction!(tables::as_label, module)?)?;
    module.add_function(wrap_pyfunction!(arrays::radius_for_similarity, module)?)?;
    module.add_function(wrap_pyfunction!(options::check_takes, module)?)?;
    module.add_function(wrap_pyfunction!(jobs::dedup, module)?)?;
    module.add_function(wrap_pyfunction!(jobs::exact_search, module)?)?;
    module.add_function(wrap_pyfunction!(jobs::suggest_radius, module)?)
}
