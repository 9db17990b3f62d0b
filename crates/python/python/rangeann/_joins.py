"""A set of vectors joined with itself, as a graph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import as_matrix, as_radius, as_threads
from ._index import DEFAULT_RECALL, Index
from ._results import Results

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


def radius_neighbors_graph(
    vectors: ArrayLike,
    radius: float | None = None,
    *,
    min_similarity: float | None = None,
    metric: Literal["euclidean", "sqeuclidean", "cosine", "hamming"] = "euclidean",
    recall: float = DEFAULT_RECALL,
    threads: int | None = None,
) -> csr_matrix:
    """The distances within `radius` between rows, for scikit-learn's `DBSCAN(metric="precomputed")`.

    Zero distances are stored, the diagonal's too, so do not call `eliminate_zeros` on the result.
    """
    from scipy.sparse import csr_matrix

    if str(metric) == "ip":
        raise ValueError("scikit-learn takes no negative distances; use cosine, or Index.range_search for ip")
    radius = as_radius(radius, min_similarity, metric)
    if getattr(vectors, "shape", (1,))[:1] == (0,) or isinstance(vectors, list) and not vectors:
        return csr_matrix((0, 0))
    rows = as_matrix(vectors, "vectors")
    index = Index(_native.Index.for_self_search(rows, metric, recall, as_threads(threads)))
    return as_graph(index.range_search(vectors, radius, recall=recall, threads=threads), radius, len(index))


def as_graph(results: Results, radius: float, rows: int) -> csr_matrix:
    from scipy.sparse import csr_matrix

    lims, distances, ids = results
    # Rounding to float32 may have lifted a distance on the boundary past the radius.
    within = np.minimum(distances, radius, dtype=np.float64)
    return csr_matrix((within, ids, lims.astype(np.int64)), shape=(len(lims) - 1, rows))
