"""FAISS's range search."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from adapter import (
    BYTES_PER_HIT,
    TRAINING_ROWS_PER_CELL,
    Request,
    Searcher,
    Setting,
    VectorFile,
    as_lists,
    index_path,
    squared_radius,
)

if TYPE_CHECKING:
    from adapter import Array, Results

# How the paper's authors build FAISS's index. Its own defaults put points in the wrong cells.
LEAST_TRAINING_ROWS = 25_600
EF_CONSTRUCTION = 200
EF_SEARCH_WHILE_ADDING = 80
LEAST_EF_SEARCH = 4

# FAISS trains a rotation or a product quantiser on no more rows than this.
CODEC_TRAINING_ROWS = 65_536


def two_level_centroids(rows: Array, cells: int, spherical: bool) -> Array:
    """k-means into the root of `cells` groups, and again within each group."""
    import faiss
    import numpy as np

    dim, groups = rows.shape[1], math.isqrt(cells)
    coarse = faiss.Kmeans(dim, groups, niter=25, max_points_per_centroid=2000, spherical=spherical)
    coarse.train(rows)
    assigned = coarse.assign(rows)[1]
    sizes, centroids, left = np.bincount(assigned, minlength=groups), [], cells
    # Each group gets an equal share of the cells, and what a small one cannot use goes to the larger.
    for done, group in enumerate(np.argsort(sizes)):
        share = min(int(sizes[group]), left // (groups - done))
        if share > 0:
            fine = faiss.Kmeans(dim, share, spherical=spherical, min_points_per_centroid=1)
            fine.train(rows[assigned == group])
            centroids.append(fine.centroids)
        left -= share
    return np.vstack(centroids)


def train_cells(index: Any, base: VectorFile) -> None:
    """Train the rotation, if there is one, and fill the quantiser of an IVF index."""
    import faiss
    import numpy as np

    ivf = faiss.downcast_index(faiss.extract_index_ivf(index))
    quantiser = faiss.downcast_index(ivf.quantizer)
    if isinstance(quantiser, faiss.IndexHNSW):
        quantiser.hnsw.efConstruction, quantiser.hnsw.efSearch = EF_CONSTRUCTION, EF_SEARCH_WHILE_ADDING
    elif not isinstance(quantiser, faiss.IndexFlat):
        return
    transforms = []
    if isinstance(index, faiss.IndexPreTransform):
        transforms = [faiss.downcast_VectorTransform(index.chain.at(at)) for at in range(index.chain.size())]

    def transformed(rows: Array, steps: list[Any]) -> Array:
        for step in steps:
            rows = step.apply(rows)
        return rows

    for place, transform in enumerate(transforms):
        if isinstance(transform, faiss.OPQMatrix) and isinstance(ivf, faiss.IndexIVFPQFastScan):
            # The rotation is fitted to the index's own 4-bit codes. FAISS does not own this object.
            codec = faiss.ProductQuantizer(ivf.pq.d, ivf.pq.M, ivf.pq.nbits)
            transform.pq = codec
        transform.train(transformed(base.read(0, CODEC_TRAINING_ROWS), transforms[:place]))
    wanted = max(LEAST_TRAINING_ROWS, TRAINING_ROWS_PER_CELL * ivf.nlist)
    rows = np.vstack([transformed(block, transforms) for block in base.blocks(wanted)])
    centroids = two_level_centroids(rows, ivf.nlist, ivf.metric_type == faiss.METRIC_INNER_PRODUCT)
    quantiser.add(centroids)


def build_faiss(request: Request, base: VectorFile) -> Callable[[], None]:
    import faiss

    metric = faiss.METRIC_INNER_PRODUCT if request["metric"] == "ip" else faiss.METRIC_L2
    index = faiss.index_factory(base.dim, request["options"]["factory"], metric)
    if faiss.try_extract_index_ivf(index):
        train_cells(index, base)
    if not index.is_trained:
        index.train(base.read(0, CODEC_TRAINING_ROWS))
    for block in base.blocks(base.rows):
        index.add(block)
    return lambda: faiss.write_index(index, index_path(request))


def bytes_per_query(index: Any, ivf: Any, sizes: Array) -> int:
    """The most that FAISS may hold for one query, where `sizes` are those of the cells, largest first."""
    import faiss

    held = 64 * ivf.nprobe
    if isinstance(ivf, faiss.IndexIVFFastScan):
        # A table of floats and one of bytes, for each probe.
        held += ivf.nprobe * ivf.M * ivf.ksub * 5
    if not isinstance(ivf, faiss.IndexIVFFlat) or ivf.d < index.d:
        # Codes or a projection can put every point that is scanned within the radius.
        held += BYTES_PER_HIT * int(sizes[: ivf.nprobe].sum())
    return int(held)


def open_faiss(request: Request) -> Callable[[Setting], Searcher]:
    import faiss
    import numpy as np

    index = faiss.read_index(index_path(request))
    is_ip = request["metric"] == "ip"
    radius = request["radius"] if is_ip else squared_radius(request)

    def as_faiss(limit: float) -> float:
        """FAISS leaves out the boundary, and under inner product takes a similarity to exceed."""
        return float(np.nextafter(np.float32(limit), np.float32(np.inf))) * (-1 if is_ip else 1)

    def search(queries: Array, slack: float = 0) -> Results:
        if request.get("k"):
            return as_lists(index.search(queries, request["k"])[1])
        limits, distances, ids = index.range_search(queries, as_faiss(radius + slack * abs(radius)))
        if slack:
            within = np.flatnonzero((-distances if is_ip else distances) <= radius)
            limits, ids = np.searchsorted(within, limits.astype(np.int64)), ids[within]
        return np.diff(limits).astype(np.int64), ids

    def count_distances() -> int:
        counters = [faiss.cvar.indexIVF_stats, faiss.cvar.hnsw_stats]
        distances = sum(int(counter.ndis) for counter in counters)
        for counter in counters:
            counter.reset()
        return distances

    def with_beam(setting: Setting) -> Searcher:
        index.hnsw.efSearch = setting.get("ef", 16)
        return Searcher(search, sys.maxsize, count_distances)

    if isinstance(index, faiss.IndexHNSWFlat):
        return with_beam
    if not faiss.try_extract_index_ivf(index):
        # By default a sample of the queries would be too small for BLAS, and six times as slow as its share.
        faiss.cvar.distance_compute_blas_threshold = 0
        most = request["search_bytes"] // (BYTES_PER_HIT * index.ntotal)
        return lambda _: Searcher(search, sys.maxsize if isinstance(index, faiss.IndexFlat) else max(1, most))
    ivf = faiss.downcast_index(faiss.extract_index_ivf(index))
    sizes = np.sort([ivf.invlists.list_size(cell) for cell in range(ivf.nlist)])[::-1]

    def configure(setting: Setting) -> Searcher:
        ivf.nprobe = min(ivf.nlist, setting.get("nprobe", 1))
        if isinstance(ivf, faiss.IndexIVFPQ):
            # Codes further than this from the query's own, in bits, are skipped. 0 skips none.
            ivf.polysemous_ht = setting.get("ht", 0)
        if isinstance(index, faiss.IndexRefine):
            index.k_factor = setting.get("k_factor", 1)
        router = faiss.downcast_index(ivf.quantizer)
        if isinstance(router, faiss.IndexHNSW):
            least = setting.get("least_ef", LEAST_EF_SEARCH)
            router.hnsw.efSearch = max(least, int(ivf.nprobe * setting.get("ef_per_probe", 2)))
        hits = sizes[:0] if request.get("k") else sizes
        chunk = max(1, request["search_bytes"] // bytes_per_query(index, ivf, hits))
        return Searcher(partial(search, slack=setting.get("slack", 0)), chunk, count_distances)

    return configure
