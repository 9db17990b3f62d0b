//! Which index FAISS builds for a dataset, and how much memory the adapter then takes.

use rangeann_datasets::catalog::{Dataset, RowCount};

use crate::variant::Variant;

/// The adapter's `TRAINING_ROWS_PER_CELL`, `CODEC_TRAINING_ROWS` and `BLOCK_BYTES`.
const TRAINING_ROWS_PER_CELL: usize = 50;
const CODEC_TRAINING_ROWS: usize = 65_536;
const BLOCK_BYTES: usize = 64 << 20;

/// Python with its libraries loaded, and what BLAS and OpenMP take for each thread.
const PYTHON_BYTES: usize = 150 << 20;
const THREAD_BYTES: usize = 16 << 20;

/// What FAISS may hold for the queries of one call. The adapter sends as many as fit.
pub(crate) fn search_bytes(threads: usize) -> usize {
    (32 << 20) * threads.max(16)
}

/// The number that follows `label` in a factory string.
fn number_after(factory: &str, label: &str) -> Option<usize> {
    factory.split_once(label)?.1.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

fn power_below(cells: usize) -> usize {
    1 << cells.max(1).ilog2()
}

fn cells_for(rows: usize, per_root: usize) -> usize {
    power_below((per_root * rows.isqrt()).min(rows / 39))
}

pub(crate) fn flat_factory(rows: usize) -> String {
    format!("IVF{}_HNSW32,Flat", cells_for(rows, 8))
}

/// The catalog's factory string with no more cells than `rows` rows can train, or else a flat IVF.
pub(crate) fn catalog_factory(dataset: &Dataset, rows: usize) -> String {
    let Some(factory) = dataset.faiss_factory(rows) else { return flat_factory(rows) };
    let Some(cells) = number_after(factory, "IVF") else { return factory.to_owned() };
    let is_small = dataset.faiss.keys().next().is_some_and(|&RowCount(listed)| rows < listed) || rows < cells;
    let fitting = if is_small { cells.min(power_below(rows / 39)) } else { cells };
    factory.replacen(&format!("IVF{cells}"), &format!("IVF{fitting}"), 1)
}

pub(crate) fn factory_of(variant: &Variant, dataset: &Dataset, (rows, dim): (usize, usize)) -> String {
    match variant.options.get("factory").map(|factory| factory.as_str().unwrap_or_default()) {
        None => catalog_factory(dataset, rows),
        Some("ivf-flat") => flat_factory(rows),
        Some(factory) => filled(factory, rows, dim),
    }
}

/// Codes are scanned so quickly that they pay with fewer cells than a flat IVF does.
fn filled(factory: &str, rows: usize, dim: usize) -> String {
    let numbers = [
        ("{cells}", cells_for(rows, 2)),
        ("{dim}", dim),
        ("{pairs}", if dim.is_multiple_of(2) { dim / 2 } else { dim }),
    ];
    numbers
        .iter()
        .fold(factory.to_owned(), |factory, (name, number)| factory.replace(name, &number.to_string()))
}

/// Whether the index filters by the Hamming distance of its codes, as only an IVF of 8-bit PQ codes can.
pub(crate) fn takes_ht(factory: &str) -> bool {
    let subspaces = factory.rsplit(',').next().and_then(|codec| codec.strip_prefix("PQ"));
    factory.contains("IVF")
        && subspaces.is_some_and(|rest| rest.trim_end_matches("x8").parse::<usize>().is_ok())
}

/// The bytes of the index, and the most that the adapter holds while it builds or searches it.
pub(crate) fn bytes(factory: &str, rows: usize, dim: usize, queries: usize, threads: usize) -> (u64, u64) {
    let cells = number_after(factory, "IVF").unwrap_or(0);
    let rotation = factory.split(',').find(|part| part.starts_with("OPQ"));
    let kept_dim = rotation.and_then(|rotation| number_after(rotation, "_")).unwrap_or(dim);
    let subspaces = factory.rsplit(',').next().and_then(|codec| number_after(codec, "PQ"));
    let centroids = if factory.contains("x4") { 16 } else { 256 };
    let code = subspaces.map_or(4 * kept_dim, |count| if centroids == 16 { count / 2 } else { count });
    // Lists are padded to blocks of 32, and FAISS precomputes a table for each cell unless that takes 2 GiB.
    let tables = Some(cells * subspaces.unwrap_or(0) * centroids * 4).filter(|&bytes| bytes <= 2 << 30);
    let index = (rows + 16 * cells) * (code + 8) + cells * (4 * kept_dim + 400);
    let codec_training = 4 * 4 * dim * (rows.min(CODEC_TRAINING_ROWS) + dim);
    let clustering = 2 * 4 * kept_dim * rows.min(TRAINING_ROWS_PER_CELL * cells);
    // A list that grows holds up to twice its size.
    let building = (codec_training + clustering).max(2 * index) + 4 * BLOCK_BYTES;
    let searching = index + search_bytes(threads) + 2 * 4 * dim * queries;
    let peak = PYTHON_BYTES + THREAD_BYTES * threads + tables.unwrap_or(0) + building.max(searching);
    (index as u64, peak as u64)
}

#[cfg(test)]
mod tests {
    use rangeann_datasets::catalog::Catalog;

    use super::*;

    #[test]
    fn factories_follow_the_paper_and_shrink_for_small_data() {
        let catalog = Catalog::load(&[]).unwrap();
        let factory = |rows| catalog_factory(catalog.get("bigann").unwrap(), rows);
        assert_eq!(factory(1_000_000), "OPQ32_64,IVF65536_HNSW32,PQ64x4fsr");
        assert_eq!(factory(100_000_000), "OPQ64_128,IVF1048576_HNSW32,PQ128x4fsr");
        assert_eq!(factory(10_000), "OPQ32_64,IVF256_HNSW32,PQ64x4fsr");
        assert_eq!(flat_factory(1_000_000), "IVF4096_HNSW32,Flat");
        assert_eq!(filled("PCA{dim},IVF{cells},PQ{pairs}x4fs", 300_000, 256), "PCA256,IVF1024,PQ128x4fs");
        // The authors sweep `ht` on SSNPP-100M alone.
        let ssnpp = |rows| takes_ht(&catalog_factory(catalog.get("ssnpp").unwrap(), rows));
        assert_eq!([1_000_000, 10_000_000, 100_000_000].map(ssnpp), [false, false, true]);
    }

    #[test]
    fn an_index_s_size_follows_its_codes() {
        let size = |factory| bytes(factory, 100_000_000, 768, 10_000, 32).0 / 100_000_000;
        let factories =
            ["OPQ32_64,IVF65536_HNSW32,PQ64x4fsr", "OPQ32_128,IVF65536_HNSW32,PQ32", "IVF16,Flat"];
        assert_eq!(factories.map(size), [40, 41, 3080]);
    }
}
