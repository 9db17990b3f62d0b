//! The time, memory and disk that a stage will need, projected from the committed measurements of growth.

use std::path::Path;
use std::sync::LazyLock;

use rangeann_core::text::show_rows;
use rangeann_core::{Element, Rows};
use rangeann_datasets::catalog::Dataset;
use rangeann_datasets::fetch::Data;
use rangeann_index::BuildOptions;
use rangeann_measurements::{Algorithm, Quantity, Results, Row};

use crate::experiment::Experiment;
use crate::faiss;
use crate::variant::Variant;

/// The quantities of the kind `growth` that the model is fitted to.
pub(crate) const TRUTH_TIME: &str = "truth time";
pub(crate) const BUILD_TIME: &str = "build time";
pub(crate) const INDEX_SIZE: &str = "index size";
pub(crate) const BUILD_MEMORY: &str = "build memory";

/// The size of a task.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub(crate) rows: usize,
    pub(crate) dim: usize,
    pub(crate) element: Element,
    pub(crate) queries: usize,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    pub(crate) core_seconds: f64,
    pub(crate) memory_bytes: u64,
    pub(crate) disk_bytes: u64,
}

/// A straight line by least squares.
#[derive(Clone, Copy)]
struct Line {
    intercept: f64,
    slope: f64,
}

impl Line {
    /// With fewer than two points it is the identity.
    fn through(points: &[(f64, f64)]) -> Self {
        let mean = |of: &dyn Fn(&(f64, f64)) -> f64| points.iter().map(of).sum::<f64>() / points.len() as f64;
        let (x, y) = (mean(&|point| point.0), mean(&|point| point.1));
        let slope = mean(&|point| (point.0 - x) * (point.1 - y)) / mean(&|point| (point.0 - x).powi(2));
        if slope.is_finite() {
            Self { intercept: y - slope * x, slope }
        } else {
            Self { intercept: 0.0, slope: 1.0 }
        }
    }

    fn at(self, x: f64) -> f64 {
        self.intercept + self.slope * x
    }

    /// For an amount, which no noise in the fit may make less than its part that grows.
    fn amount_at(self, x: f64) -> f64 {
        self.at(x).max(self.slope * x)
    }
}

impl Shape {
    pub(crate) fn of(Data { base, queries }: &Data) -> Self {
        Self { rows: base.count(), dim: base.dim(), element: base.element(), queries: queries.count() }
    }

    /// The largest of `shards` shards.
    pub(crate) fn shard(self, shards: usize) -> Self {
        Self { rows: self.rows.div_ceil(shards), ..self }
    }

    fn products(self) -> f64 {
        self.rows as f64 * self.queries as f64 * self.dim as f64
    }

    /// The most bytes of an index's arrays.
    fn arrays(self, options: &BuildOptions) -> f64 {
        self.rows as f64 * options.bytes_per_row(self.element, self.dim)
    }

    /// What inserting one row costs, apart from the size of the graph.
    fn insertion(self, options: &BuildOptions) -> f64 {
        (self.dim + 128) as f64 * options.degree as f64 * options.build_beam as f64
    }
}

/// Truth and bytes are straight lines in their formulas, and the build is a power of the rows.
pub(crate) struct Model {
    truth: Line,
    log_build: Line,
    index: Line,
    build_memory: Line,
}

static MEASURED: LazyLock<Results> = LazyLock::new(|| {
    Results::parse(Path::new("growth.csv"), include_str!("../growth.csv")).unwrap_or_default()
});

pub(crate) static MODEL: LazyLock<Model> = LazyLock::new(|| Model::fit(&MEASURED, usize::MAX));

/// Each measurement of `quantity`, with times as core-seconds.
fn measurements<'a>(
    results: &'a Results,
    quantity: &'a str,
) -> impl Iterator<Item = (Shape, BuildOptions, f64)> + 'a {
    let rows = results.rows::<Quantity>().into_iter().filter(move |row| row.quantity == quantity);
    rows.filter_map(|Row { data, build, values }| {
        let shape = Shape { rows: data.rows, dim: data.dim, element: values.element?, queries: data.queries };
        let mut options = BuildOptions::default();
        (options.degree, options.build_beam) = (build.degree?, build.build_beam?);
        Some((shape, options, values.value * if values.unit == "s" { values.threads as f64 } else { 1e6 }))
    })
}

impl Model {
    /// From the sizes under `below` rows.
    fn fit(rows: &Results, below: usize) -> Self {
        let line = |quantity, point: &dyn Fn(Shape, &BuildOptions, f64) -> (f64, f64)| {
            let kept = measurements(rows, quantity).filter(|(shape, ..)| shape.rows < below);
            Line::through(
                &kept.map(|(shape, options, value)| point(shape, &options, value)).collect::<Vec<_>>(),
            )
        };
        let by_arrays = |shape: Shape, options: &BuildOptions, bytes| (shape.arrays(options), bytes);
        Self {
            truth: line(TRUTH_TIME, &|shape, _, seconds| (shape.products(), seconds)),
            log_build: line(BUILD_TIME, &|shape, options, seconds| {
                ((shape.rows as f64).ln(), (seconds / shape.insertion(options)).ln())
            }),
            index: line(INDEX_SIZE, &by_arrays),
            build_memory: line(BUILD_MEMORY, &by_arrays),
        }
    }

    /// Matches come on top of this, and cannot be known before the scan.
    pub(crate) fn truth(&self, shape: Shape, threads: usize) -> Cost {
        let memory_bytes = (shape.queries * (8 * shape.dim + 512) + (16 << 20) * threads) as u64;
        Cost { core_seconds: self.truth.amount_at(shape.products()), memory_bytes, disk_bytes: 0 }
    }

    /// One index, or one shard of it.
    pub(crate) fn build(&self, shape: Shape, options: &BuildOptions) -> Cost {
        Cost {
            core_seconds: self.log_build.at((shape.rows as f64).ln()).exp() * shape.insertion(options),
            memory_bytes: self.build_memory.amount_at(shape.arrays(options)) as u64,
            disk_bytes: self.index.amount_at(shape.arrays(options)) as u64,
        }
    }

    /// An experiment whose truth and indexes are there, if each of its variants uses up its time budget.
    pub(crate) fn measuring(
        &self,
        shape: Shape,
        experiment: &Experiment,
        variants: &[&Variant],
        dataset: &Dataset,
        threads: usize,
    ) -> Cost {
        let (method, mut cost) = (&experiment.method, self.truth(shape, threads));
        let (recipes, is_built_here) = (experiment.recipes(dataset), experiment.builds_its_indexes());
        let builds = recipes.iter().map(|recipe| self.build(shape.shard(recipe.shards), &recipe.options));
        // One index or shard of ours is held at a time, or all its shards for lone queries. One peer runs beside it.
        let has_lone_queries = variants.iter().any(|variant| variant.one_at_a_time);
        let held =
            builds.clone().zip(&recipes).map(|(build, recipe)| match (is_built_here, has_lone_queries) {
                (true, _) => build.memory_bytes,
                (_, true) => build.disk_bytes * recipe.shards as u64,
                _ => build.disk_bytes,
            });
        cost.memory_bytes += held.max().unwrap_or(0);
        cost.core_seconds += builds.filter(|_| is_built_here).map(|build| build.core_seconds).sum::<f64>();
        let radii = method.radius.0.len().max(method.mean_matches.0.len());
        let (cases, mut beside) = (radii.max(1) * method.dimensions.0.len().max(1), 0);
        for variant in variants {
            let sweeps = cases * if variant.is_ours() { recipes.len() } else { 1 };
            cost.core_seconds +=
                variant.budget_factor.unwrap_or(1.0) * method.time_budget * (threads * sweeps) as f64;
            if !variant.is_ours() {
                // Of a peer other than FAISS, all that is known is that it builds an index as we do.
                let mut build = self.build(shape, &BuildOptions::default());
                if variant.algorithm == Algorithm::Faiss {
                    let factory = faiss::factory_of(variant, dataset, (shape.rows, shape.dim));
                    let threads = variant.threads.one().unwrap_or(threads);
                    (build.disk_bytes, build.memory_bytes) =
                        faiss::bytes(&factory, shape.rows, shape.dim, shape.queries, threads);
                }
                cost.core_seconds += build.core_seconds;
                cost.disk_bytes += build.disk_bytes;
                beside = beside.max(build.memory_bytes);
            }
        }
        cost.memory_bytes += beside;
        cost
    }
}

/// What the projections rest on, and how far off they are at the largest size when fitted without it.
pub fn basis_of_projections() -> String {
    let Some(largest) = measurements(&MEASURED, BUILD_TIME).map(|(shape, ..)| shape.rows).max() else {
        return "No measurements back these projections.".into();
    };
    let model = Model::fit(&MEASURED, largest);
    let error = |quantity: &str, projected: &dyn Fn(Shape, &BuildOptions) -> f64| {
        let (shape, options, value) =
            measurements(&MEASURED, quantity).find(|(shape, ..)| shape.rows == largest)?;
        Some(format!("{quantity} {:+.0}%", 100.0 * (projected(shape, &options) / value - 1.0)))
    };
    let errors = [
        error(TRUTH_TIME, &|shape, _| model.truth(shape, 1).core_seconds),
        error(BUILD_TIME, &|shape, options| model.build(shape, options).core_seconds),
        error(INDEX_SIZE, &|shape, options| model.build(shape, options).disk_bytes as f64),
        error(BUILD_MEMORY, &|shape, options| model.build(shape, options).memory_bytes as f64),
    ];
    format!(
        "These are projections from {} at up to {} rows. Predicting that size from the smaller ones, the model errs by: {}.",
        MEASURED.measurements[0].data.dataset,
        show_rows(largest),
        errors.into_iter().flatten().collect::<Vec<_>>().join(", ")
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_laws_are_recovered_and_reach_past_32_bits() {
        let (shape, options) =
            (|rows| Shape { rows, dim: 128, element: Element::U8, queries: 1000 }, BuildOptions::default());
        let laws = |rows: f64| {
            [
                (TRUTH_TIME, "s", 1.0 + 1e-6 * rows),
                (BUILD_TIME, "s", 1e-5 * rows.powf(1.1)),
                (INDEX_SIZE, "MB", 5e-4 * rows),
            ]
        };
        let line = |rows: f64, (quantity, unit, value)| {
            format!("growth,own,a,a,{rows},128,1000,ip,u8,64,128,2,{quantity},{unit},{value}\n")
        };
        let mut text = "kind,suite,dataset,title,rows,dim,queries,metric,element,degree,build_beam,threads,quantity,unit,value\n".to_owned();
        text.extend([1e4, 1e5, 1e6].into_iter().flat_map(|rows| laws(rows).map(|law| line(rows, law))));
        let model = Model::fit(&Results::parse(Path::new("growth.csv"), &text).unwrap(), usize::MAX);
        let (truth, build) =
            (model.truth(shape(1_000_000_000), 2), model.build(shape(1_000_000_000), &options));
        let found = [truth.core_seconds / 2.0, build.core_seconds / 2.0, build.disk_bytes as f64 / 1e6];
        assert!(
            found.iter().zip(laws(1e9)).all(|(found, law)| (found / law.2 - 1.0).abs() < 1e-6),
            "{found:?}"
        );
    }
}
