"""The libraries that have only a top-k search: SymphonyQG, IVF-RaBitQ and ScaNN."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Literal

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

    # For queries and a k: the ids of the nearest k of each, and which of them are within the radius.
    TopK = Callable[[Array, int], tuple[Array, Array]]

SEED = 1
RABITQ_LEAST_DIM = 64
# From ScaNN's rules of thumb and its example. The threshold is meant for vectors of unit length.
SCANN_DIMS_PER_BLOCK = 2
SCANN_ANISOTROPIC_THRESHOLD = 0.2
SCANN_TRAINING_ROWS = 250_000


def widening(request: Request, top_k: TopK, rows: int, first_k: int, growth: int) -> Searcher:
    """Range search by top-k search: a query whose k results all match is asked again for more.

    A request that has a `k` of its own gets just the nearest k.
    """
    import numpy as np

    if first_k < 1 or growth < 2:
        raise ValueError("k must be at least 1, and growth at least 2")

    def chunk(k: int) -> int:
        return max(1, int(request["search_bytes"]) // (BYTES_PER_HIT * k))

    def search(queries: Array) -> Results:
        owners, found = [], []
        pending, k = np.arange(len(queries)), min(first_k, rows)
        while len(pending):
            unfinished = []
            for start in range(0, len(pending), chunk(k)):
                asked = pending[start : start + chunk(k)]
                ids, within = top_k(queries if len(asked) == len(queries) else queries[asked], k)
                is_full = within[:, -1] & (k < rows)
                within[is_full] = False
                places = np.flatnonzero(within)
                owners.append(asked[places // within.shape[1]])
                found.append(ids.ravel()[places])
                unfinished.append(asked[is_full])
            pending, k = np.concatenate(unfinished), min(k * growth, rows)
        owner = np.concatenate(owners)
        counts = np.bincount(owner, minlength=len(queries))
        return counts, np.concatenate(found)[np.argsort(owner, kind="stable")]

    if nearest := request.get("k"):
        return Searcher(lambda queries: as_lists(top_k(queries, nearest)[0]), chunk(nearest))
    return Searcher(search, chunk(first_k))


def padded(vectors: Array) -> Array:
    """With the zeros that bring them to the fewest dimensions that rabitqlib takes."""
    import numpy as np

    missing = RABITQ_LEAST_DIM - vectors.shape[1]
    return np.pad(vectors, ((0, 0), (0, missing))) if missing > 0 else vectors


def rabitq_metric(request: Request) -> Literal["ip", "l2"]:
    return "ip" if request["metric"] == "ip" else "l2"


def rabitq_cut(request: Request, setting: Setting) -> float:
    """The radius in rabitqlib's unit, and `slack` of it beyond, for distances that are estimates."""
    radius = squared_radius(request)
    radius += abs(radius) * float(setting.get("slack", 0))
    # It reports one less the inner product.
    return 1 + radius if request["metric"] == "ip" else radius


def build_symphonyqg(request: Request, base: VectorFile) -> Callable[[], None]:
    import rabitqlib

    options, rows = request["options"], padded(base.read(0, base.rows))
    index = rabitqlib.SymqgIndex(
        rows.shape[1],
        max_degree=options.get("degree", 32),
        ef_construction=options.get("ef_construction", 200),
        metric=rabitq_metric(request),
        seed=SEED,
    )
    index.add(rows, num_threads=request["threads"])
    return lambda: index.save(index_path(request))


def open_symphonyqg(request: Request) -> Callable[[Setting], Searcher]:
    import rabitqlib

    index = rabitqlib.SymqgIndex.load(index_path(request))

    def configure(setting: Setting) -> Searcher:
        ef, ef_per_k = setting.get("ef", 64), setting.get("ef_per_k", 6)
        cut = rabitq_cut(request, setting)

        def top_k(queries: Array, k: int) -> tuple[Array, Array]:
            # In a narrower beam it returns farther points in place of matches, and so seems finished.
            beam = min(max(ef, int(k * ef_per_k)), len(index))
            ids, distances = index.search(padded(queries), k, beam, num_threads=request["threads"])
            return ids, distances <= cut

        # A wide beam costs about its square, so it grows in small steps.
        return widening(request, top_k, len(index), max(1, int(ef / ef_per_k)), setting.get("growth", 2))

    return configure


def cell_count(request: Request, rows: int, per_root: float) -> int:
    """The option `cells_per_root` times the root of the rows, if there are rows to train that many."""
    wanted = int(request["options"].get("cells_per_root", per_root) * math.sqrt(rows))
    return max(1, min(wanted, rows // TRAINING_ROWS_PER_CELL))


def build_ivf_rabitq(request: Request, base: VectorFile) -> Callable[[], None]:
    import rabitqlib

    rows = padded(base.read(0, base.rows))
    index = rabitqlib.IvfIndex(
        rows.shape[1],
        cell_count(request, base.rows, 4),
        nbits=request["options"].get("bits", 32),
        metric=rabitq_metric(request),
        seed=SEED,
    )
    index.add(rows, num_threads=request["threads"])
    return lambda: index.save(index_path(request))


def open_ivf_rabitq(request: Request) -> Callable[[Setting], Searcher]:
    import rabitqlib

    index = rabitqlib.IvfIndex.load(index_path(request))

    def configure(setting: Setting) -> Searcher:
        nprobe, cut = setting.get("nprobe", 1), rabitq_cut(request, setting)

        def top_k(queries: Array, k: int) -> tuple[Array, Array]:
            ids, distances = index.search(padded(queries), k, nprobe, num_threads=request["threads"])
            return ids, distances <= cut

        return widening(request, top_k, len(index), setting.get("k", 4), setting.get("growth", 8))

    return configure


def build_scann(request: Request, base: VectorFile) -> Callable[[], None]:
    import numpy as np
    import scann

    rows, leaves = base.read(0, base.rows), cell_count(request, base.rows, 2)
    squares = np.einsum("ij,ij->i", rows, rows)
    # Its residual and anisotropic codes need a dot product, which ranks unit vectors as distance does.
    is_unit = bool(np.abs(squares - 1).max() < 1e-5)
    is_dot = is_unit or request["metric"] == "ip"
    threshold = SCANN_ANISOTROPIC_THRESHOLD * math.sqrt(np.median(squares)) if is_dot else math.nan
    soar = request["options"].get("soar", 1.5)
    # The numbers of neighbours and of leaves to search are given again with each search.
    builder = scann.scann_ops_pybind.builder(rows, 1, "dot_product" if is_dot else "squared_l2")
    builder.set_n_training_threads(request["threads"])
    builder.tree(
        leaves,
        1,
        training_sample_size=SCANN_TRAINING_ROWS,
        spherical=is_dot,
        quantize_centroids=True,
        soar_lambda=soar if is_dot and soar else None,
    )
    builder.score_ah(SCANN_DIMS_PER_BLOCK, anisotropic_quantization_threshold=threshold)
    index = builder.reorder(1).build()

    def save() -> None:
        Path(index_path(request)).mkdir(exist_ok=True)
        index.serialize(index_path(request), relative_path=True)

    return save


def open_scann(request: Request) -> Callable[[Setting], Searcher]:
    import numpy as np
    import scann

    index = scann.scann_ops_pybind.load_searcher(index_path(request))
    is_dot, radius = "DotProductDistance" in index.config(), squared_radius(request)
    search = index.search_batched
    if request["threads"] > 1:
        # The calling thread works beside those of the pool.
        index.set_num_threads(request["threads"] - 1)
        search = index.search_batched_parallel

    def configure(setting: Setting) -> Searcher:
        leaves, reorder = setting.get("leaves", 1), setting.get("reorder", 4)

        def top_k(queries: Array, k: int) -> tuple[Array, Array]:
            # A place without a result scores NaN, which fails each of these tests.
            ids, scores = search(queries, k, max(k, int(k * reorder)), leaves)
            if not is_dot:
                return ids, scores <= radius
            if request["metric"] == "ip":
                return ids, scores >= -radius
            return ids, scores >= (1 + np.einsum("ij,ij->i", queries, queries)[:, None] - radius) / 2

        return widening(request, top_k, index.size(), setting.get("k", 8), setting.get("growth", 8))

    return configure
