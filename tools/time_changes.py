"""Time an index that changes: searches after changes and under filters, and a stream that checks and adds.

`experiments/bench/changes.toml` runs this, with the wheel installed and the peers' adapters on the path.
"""

from peers import choose_blas_kernels

# FAISS reads this when it is imported.
choose_blas_kernels()

from timing import masks, stream  # noqa: E402
from timing.common import Dataset, Quantities, answer  # noqa: E402


def measure(dataset: Dataset) -> Quantities:
    return masks.after_changes(dataset) + masks.under_filters(dataset) + stream.against_hnsw(dataset)


if __name__ == "__main__":
    answer(measure)
