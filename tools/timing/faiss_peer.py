"""FAISS as a peer. It takes floats, and the datasets that it meets here are under sqeuclidean."""

import math

import faiss
import numpy as np
from adapt_faiss import EF_CONSTRUCTION, EF_SEARCH_WHILE_ADDING, LEAST_EF_SEARCH, two_level_centroids
from adapter import TRAINING_ROWS_PER_CELL

from .common import Array, Results


def inclusive(radius: float) -> float:
    """FAISS leaves out the boundary."""
    return float(np.nextafter(np.float32(radius), np.float32(np.inf)))


class Ivf:
    """IVF-Flat with so many cells for each root of the rows, built as in the other benchmarks."""

    def __init__(self, base: Array, cells_per_root: int) -> None:
        floats, cells = base.astype(np.float32), cells_per_root * math.isqrt(len(base))
        centroids = two_level_centroids(floats[: TRAINING_ROWS_PER_CELL * cells], cells, False)
        self.index = faiss.index_factory(base.shape[1], f"IVF{len(centroids)}_HNSW32,Flat")
        self.router = faiss.downcast_index(self.index.quantizer)
        self.router.hnsw.efConstruction, self.router.hnsw.efSearch = EF_CONSTRUCTION, EF_SEARCH_WHILE_ADDING
        self.router.add(centroids)
        self.index.is_trained = True
        self.index.add(floats)

    def search(self, queries: Array, radius: float, bitmap: Array, probes: int) -> Results:
        self.router.hnsw.efSearch = max(LEAST_EF_SEARCH, 2 * probes)
        selector = faiss.IDSelectorBitmap(bitmap)
        settings = faiss.SearchParametersIVF(sel=selector, nprobe=probes)
        limits, distances, ids = self.index.range_search(queries, inclusive(radius), params=settings)
        return limits, distances, ids


class Hnsw:
    def __init__(self, dim: int, degree: int) -> None:
        self.index = faiss.IndexHNSWFlat(dim, degree)

    def search(self, queries: Array, radius: float, beam: int) -> Results:
        self.index.hnsw.efSearch = beam
        # It aborts if it is empty, or gets more queries than it answers between two checks for Ctrl-C.
        if self.index.ntotal == 0:
            return np.zeros(len(queries) + 1, np.int64), np.empty(0, np.float32), np.empty(0, np.int64)
        most = faiss.InterruptCallback.get_period_hint(
            max(1, self.index.hnsw.max_level + 1) * self.index.d * beam
        )
        parts = [
            self.index.range_search(queries[first : first + most], inclusive(radius))
            for first in range(0, len(queries), most)
        ]
        counts, distances, ids = (
            np.concatenate(arrays)
            for arrays in zip(*((np.diff(limits), *rest) for limits, *rest in parts), strict=True)
        )
        return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]), distances, ids
