//! Build an index, save it, open it and search it.
use rangeann_index::{BuildOptions, Index, Metric, SearchOptions, Vectors};

fn main() -> Result<(), rangeann_index::Error> {
    let points: Vec<f32> = (0..1000).flat_map(|i| [i as f32, 0.0]).collect();
    let index = Index::build(&Vectors::new(points, 2)?, Metric::Euclidean, &BuildOptions::default())?;
    let path = std::env::temp_dir().join("example.rangeann");
    index.save(&path)?;

    let queries = Vectors::new(vec![10.25f32, 0.0, 500.0, 9.0], 2)?;
    let results = Index::open(&path)?.search(&queries, 1.0, &SearchOptions::default())?;
    assert_eq!(results.ids(0), [10, 11]);
    assert_eq!(results.distances(0), [0.25, 0.75]);
    assert!(results.ids(1).is_empty());
    Ok(())
}
