"""What a user would otherwise pick for a shape. Each call gives the number of matches that it found."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import faiss
import numpy as np
from scipy.spatial import cKDTree

from timing.common import Array
from timing.shapes import Shape

MOST_TREE_DIM = 16
# FAISS multiplies matrices only for a batch of so many values or more, which is six times as quick.
BLAS_THRESHOLD: int = faiss.cvar.distance_compute_blas_threshold


@dataclass(frozen=True)
class Tool:
    name: str
    # What a script that uses it has to import.
    module: str
    build: Callable[[], Any]
    search: Callable[[Any, Array], int]
    nearest: Callable[[Any, Array], int]
    # Its own way to do a job on all rows, where it has one that is quicker than a search for each.
    joins: dict[str, Callable[[], int]]


def sample_as_whole(share: float) -> None:
    """Has FAISS search this `share` of a batch in the way that it would search all of it."""
    faiss.cvar.distance_compute_blas_threshold = int(BLAS_THRESHOLD * share)


def tree(shape: Shape) -> Tool:
    def workers(queries: Array) -> int:
        return -1 if len(queries) > 100 else 1

    def search(own: Any, queries: Array) -> int:
        return sum(map(len, own.query_ball_point(queries, shape.radius, workers=workers(queries))))

    def nearest(own: Any, queries: Array) -> int:
        return int(own.query(queries, 10, workers=workers(queries))[1].size)

    def pairs() -> int:
        found = cKDTree(shape.base).query_pairs(shape.radius, output_type="ndarray")
        return 2 * len(found) + len(shape.base)

    def graph() -> int:
        own = cKDTree(shape.base)
        return int(own.sparse_distance_matrix(own, shape.radius, output_type="coo_matrix").tocsr().nnz)

    joins = {"dedup": pairs, "graph": graph} if shape.base.shape[1] <= 4 else {}
    return Tool("cKDTree", "scipy.spatial", partial(cKDTree, shape.base), search, nearest, joins)


def of_faiss(name: str, shape: Shape, make: Callable[[], Any], radius: float) -> Tool:
    def build() -> Any:
        index = make()
        index.add(shape.base)
        return index

    def search(own: Any, queries: Array) -> int:
        return len(own.range_search(queries, radius)[2])

    return Tool(name, "faiss", build, search, lambda own, queries: int(own.search(queries, 10)[1].size), {})


def multi_hash(bits: int, radius: int, tables: int) -> Any:
    """With as many flips as it needs to miss nothing."""
    index = faiss.IndexBinaryMultiHash(bits, tables, min(bits // tables, 22))
    index.nflip = radius // tables
    return index


def by_numpy(shape: Shape) -> Tool:
    def search(squares: Array, queries: Array) -> int:
        products = queries @ shape.base.T
        products -= squares
        least = (np.einsum("ij,ij->i", queries, queries) - shape.radius**2) / 2
        return len(np.flatnonzero(products >= least[:, None]))

    def nearest(squares: Array, queries: Array) -> int:
        return int(np.argpartition(squares - queries @ shape.base.T, 10)[:, :10].size)

    return Tool(
        "NumPy", "numpy", lambda: np.einsum("ij,ij->i", shape.base, shape.base) / 2, search, nearest, {}
    )


def tools_for(shape: Shape) -> list[Tool]:
    """FAISS leaves out the boundary, so under hamming its radius is one more."""
    dim = shape.base.shape[1]
    if shape.metric == "hamming":
        bits, radius = 8 * dim, int(shape.radius)
        indexes = {"FAISS binary flat": partial(faiss.IndexBinaryFlat, bits)} | {
            f"FAISS multi-hash, {tables} tables": partial(multi_hash, bits, radius, tables)
            for tables in (radius // 3 + 1, radius // 2 + 1)
        }
        return [of_faiss(name, shape, make, radius + 1) for name, make in indexes.items()]
    flat = of_faiss("FAISS flat", shape, partial(faiss.IndexFlatL2, dim), shape.radius**2)
    # In few dimensions f32 loses a small distance between two long vectors, so products give wrong answers.
    return [tree(shape)] if dim <= 4 else [flat, by_numpy(shape), *[tree(shape)] * (dim <= MOST_TREE_DIM)]
