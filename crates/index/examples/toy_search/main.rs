//! Adds a toy search of the graph, and compares it with beam search.
//!
//! `cargo run --release -p rangeann-index --example toy_search`

mod tripling;

use rangeann_index::{Algorithm, BuildOptions, Index, Metric, Scan, SearchOptions, Silent, Vectors, score};

#[expect(clippy::print_stdout, reason = "it is a program")]
fn main() -> Result<(), rangeann_index::Error> {
    let grid = |side: u16| (0..side).flat_map(move |x| (0..side).flat_map(move |y| [x, y].map(f32::from)));
    let base = Vectors::new(Vec::from_iter(grid(100)), 2)?;
    let queries = Vectors::new(Vec::from_iter(grid(10).map(|x| 10.0 * x + 0.5)), 2)?;
    let (metric, radius, mut options) = (Metric::Euclidean, 8.0, SearchOptions::default());
    let index = Index::build(&base, metric, &BuildOptions::default())?;
    let truth = Scan::range(metric, radius).run(&base, &queries, &Silent)?;

    (options.algorithm, options.beam) = (Algorithm::Beam, 8);
    let beam = index.search_with_report(&queries, radius, &options, &Silent)?;
    let tripling = index.search_by(&tripling::TriplingSearch, &queries, radius, &options, &Silent)?;
    for (name, (results, report)) in [("beam", &beam), ("tripling", &tripling)] {
        let (found, distances) = (score(&truth, results)?.found, report.distance_computations);
        println!("{name}: {found} of {} matches, with {distances} distances", truth.total());
    }
    assert!(beam.0.total() < truth.total() / 10 && tripling.0.total() > truth.total() * 999 / 1000);
    Ok(())
}

#[test]
fn it_runs() -> Result<(), rangeann_index::Error> {
    main()
}
