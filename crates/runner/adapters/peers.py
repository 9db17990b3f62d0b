"""Python libraries as contestants: `peers.py faiss|symphonyqg|ivf-rabitq|scann|semhash REQUEST.json`.

docs/contestants.md describes the protocol, and this file is its worked example.
"""

from __future__ import annotations

import filecmp
import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
    # The number of results of each query, and all their ids.
    Results = tuple[Array, Array]
    # For queries and a k: the ids of the nearest k of each, and which of them are within the radius.
    TopK = Callable[[Array, int], tuple[Array, Array]]

Request = dict[str, Any]
Setting = dict[str, Any]

WARM_UP_QUERIES = 200
# A process that has just started searches a third slower, for longer than a short run takes.
FIRST_WARM_UP_SECONDS = 0.4

# How the paper's authors build FAISS's index. Its own defaults put points in the wrong cells.
TRAINING_ROWS_PER_CELL = 50
LEAST_TRAINING_ROWS = 25_600
EF_CONSTRUCTION = 200
EF_SEARCH_WHILE_ADDING = 80
LEAST_EF_SEARCH = 4

# FAISS trains a rotation or a product quantiser on no more rows than this.
CODEC_TRAINING_ROWS = 65_536
BLOCK_BYTES = 64 << 20
# A hit is an id and a distance, in FAISS's buffers, its result and our copy.
BYTES_PER_HIT = 48

SEED = 1
RABITQ_LEAST_DIM = 64
# From ScaNN's rules of thumb and its example. The threshold is meant for vectors of unit length.
SCANN_DIMS_PER_BLOCK = 2
SCANN_ANISOTROPIC_THRESHOLD = 0.2
SCANN_TRAINING_ROWS = 250_000


@dataclass
class Searcher:
    search: Callable[[Array], Results]
    # The most queries to send at once.
    chunk: int
    # The distances computed since it was last asked.
    count_distances: Callable[[], int] | None = None


class VectorFile:
    """A big-ann file, read and not mapped, so that only the rows in use take memory."""

    def __init__(self, request: Request, path: str, element: str) -> None:
        import numpy as np

        self.request, self.path = request, path
        self.rows, self.dim = (int(count) for count in np.fromfile(path, "<u4", 2))
        self.dtype = np.dtype({"u8": "u1", "i8": "i1", "f32": "<f4"}[element])

    def read(self, start: int, stop: int) -> Array:
        import numpy as np

        count, offset = min(stop, self.rows) - start, 8 + start * self.dim * self.dtype.itemsize
        vectors = np.fromfile(self.path, self.dtype, count * self.dim, offset=offset)
        return as_floats(vectors.reshape(count, self.dim), self.request)

    def blocks(self, stop: int) -> Iterator[Array]:
        step = max(1, BLOCK_BYTES // (4 * self.dim))
        return (self.read(start, min(stop, start + step)) for start in range(0, min(stop, self.rows), step))


def as_floats(vectors: Array, request: Request) -> Array:
    """The libraries take only floats, and not all of them have a cosine metric."""
    import numpy as np

    floats = np.ascontiguousarray(vectors, dtype=np.float32)
    if request["metric"] == "cosine":
        floats = floats / np.linalg.norm(floats, axis=1, keepdims=True)
    return floats


def squared_radius(request: Request) -> float:
    radius = float(request["radius"])
    return {"euclidean": radius * radius, "cosine": 2 * radius}.get(request["metric"], radius)


def index_path(request: Request) -> str:
    return str(Path(request["directory"]) / "index")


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
    if not isinstance(index, faiss.IndexIVFFlat):
        # Codes or a projection can put every point that is scanned within the radius.
        held += BYTES_PER_HIT * int(sizes[: ivf.nprobe].sum())
    return int(held)


def open_faiss(request: Request) -> Callable[[Setting], Searcher]:
    import faiss
    import numpy as np

    index = faiss.read_index(index_path(request))
    # FAISS leaves out the boundary, and under inner product takes a similarity to exceed.
    if request["metric"] == "ip":
        radius = np.nextafter(np.float32(-request["radius"]), np.float32(-np.inf))
    else:
        radius = np.nextafter(np.float32(squared_radius(request)), np.float32(np.inf))

    def search(queries: Array) -> Results:
        limits, _, ids = index.range_search(queries, float(radius))
        return np.diff(limits).astype(np.int64), ids

    def count_distances() -> int:
        counters = [faiss.cvar.indexIVF_stats, faiss.cvar.hnsw_stats]
        distances = sum(int(counter.ndis) for counter in counters)
        for counter in counters:
            counter.reset()
        return distances

    if not faiss.try_extract_index_ivf(index):
        most = request["search_bytes"] // (BYTES_PER_HIT * index.ntotal)
        return lambda _: Searcher(search, sys.maxsize if isinstance(index, faiss.IndexFlat) else max(1, most))
    ivf = faiss.downcast_index(faiss.extract_index_ivf(index))
    sizes = np.sort([ivf.invlists.list_size(cell) for cell in range(ivf.nlist)])[::-1]

    def configure(setting: Setting) -> Searcher:
        ivf.nprobe = min(ivf.nlist, setting.get("nprobe", 1))
        router = faiss.downcast_index(ivf.quantizer)
        if isinstance(router, faiss.IndexHNSW):
            router.hnsw.efSearch = max(LEAST_EF_SEARCH, int(ivf.nprobe * setting.get("ef_per_probe", 2)))
        chunk = max(1, request["search_bytes"] // bytes_per_query(index, ivf, sizes))
        return Searcher(search, chunk, count_distances)

    return configure


def widening(request: Request, top_k: TopK, rows: int, first_k: int, growth: int) -> Searcher:
    """Range search by top-k search: a query whose k results all match is asked again for more."""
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


def read_lists(path: str) -> list[Array]:
    import numpy as np

    words = np.fromfile(path, "<i4")
    return np.split(words[2 + words[0] :], np.cumsum(words[2 : 2 + words[0]])[:-1])


def write_lists(path: str, lists: list[Array]) -> None:
    import numpy as np

    counts = [len(ids) for ids in lists]
    np.concatenate([[len(counts), sum(counts)], counts, *lists]).astype("<i4").tofile(path)


def run_once(searcher: Searcher, queries: Array, run: dict[str, Any], warm_up: float) -> dict[str, float]:
    """Time the queries, a chunk at a time. Only a run that comes with its `truth` keeps results.

    False hits can outnumber what memory or a range file holds, so they are counted and dropped as they
    come, outside the time.
    """
    import numpy as np

    truth = read_lists(run["truth"]) if "truth" in run else []
    few = queries[: min(WARM_UP_QUERIES, searcher.chunk, len(queries) // 4 + 1)]
    warm = time.perf_counter() + warm_up
    searcher.search(few)
    while time.perf_counter() < warm:
        searcher.search(few)
    if searcher.count_distances:
        searcher.count_distances()
    seconds, hits, kept = 0.0, 0, []
    for first in range(0, len(queries), searcher.chunk):
        started = time.perf_counter()
        counts, ids = searcher.search(queries[first : first + searcher.chunk])
        seconds += time.perf_counter() - started
        hits += int(counts.sum())
        for matches, end, count in zip(truth[first:], np.cumsum(counts), counts, strict=False):
            kept.append(np.intersect1d(ids[end - count : end], matches) if len(matches) else matches)
        del ids
    if truth:
        write_lists(run["results"], kept)
    measured = {"seconds": seconds, "outside_radius": hits - sum(map(len, kept))}
    if searcher.count_distances:
        measured["distance_computations"] = searcher.count_distances()
    return measured


def run_semhash(request: Request, run: dict[str, Any]) -> float:
    """Index the base and deduplicate it, in one time, since SemHash has no way to save an index."""
    import numpy as np
    from semhash import SemHash

    base = VectorFile(request, request["base"], request["element"])
    vectors, names = base.read(0, base.rows), [str(row) for row in range(base.rows)]

    class Lookup:
        def encode(self, inputs: list[str], **_: Any) -> Array:
            return vectors[[int(name) for name in inputs]]

    started = time.perf_counter()
    index = SemHash.from_embeddings(vectors, names, Lookup())
    duplicates = index.self_deduplicate(threshold=1 - request["radius"]).filtered
    seconds = time.perf_counter() - started
    lists = [[row] for row in range(base.rows)]
    for duplicate in duplicates:
        row, kept = int(duplicate.record), int(duplicate.duplicate_of)
        lists[row].append(kept)
        lists[kept].append(row)
    write_lists(run["results"], [np.array(ids) for ids in lists])
    return seconds


def answer_semhash(request: Request) -> dict[str, Any]:
    if request["metric"] != "cosine" or not filecmp.cmp(request["base"], request["queries"], shallow=False):
        return {"unavailable": "SemHash only joins a base with itself, under cosine"}
    if request["action"] == "build":
        return {"seconds": [0]}
    # It takes no number of threads, and starts one for each core that it may use.
    if sys.platform == "linux":
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: request["threads"]])
    return {"seconds": [run_semhash(request, run) for run in request["runs"]]}


LIBRARIES = {
    "faiss": "faiss",
    "symphonyqg": "rabitqlib",
    "ivf-rabitq": "rabitqlib",
    "scann": "scann",
    "semhash": "semhash",
}
INDEXES = {
    "faiss": (build_faiss, open_faiss),
    "symphonyqg": (build_symphonyqg, open_symphonyqg),
    "ivf-rabitq": (build_ivf_rabitq, open_ivf_rabitq),
    "scann": (build_scann, open_scann),
}


def answer(peer: str, request: Request) -> dict[str, Any]:
    try:
        __import__(LIBRARIES[peer])
    except ImportError as error:
        return {"unavailable": f"Python cannot import {error.name}"}
    if peer == "semhash":
        return answer_semhash(request)
    build, open_index = INDEXES[peer]
    if request["action"] == "build":
        started = time.perf_counter()
        save = build(request, VectorFile(request, request["base"], request["element"]))
        seconds = [time.perf_counter() - started]
        save()
        return {"seconds": seconds}
    if not request["runs"]:
        return {"seconds": []}
    configure = open_index(request)
    measured: list[dict[str, float]] = []
    for run in request["runs"]:
        queries = VectorFile(request, run["queries"], request["query_element"])
        warm_up = 0 if measured or "truth" in run else FIRST_WARM_UP_SECONDS
        measured.append(run_once(configure(run["setting"]), queries.read(0, queries.rows), run, warm_up))
    return {key: [run[key] for run in measured] for key in measured[0]}


def choose_blas_kernels() -> None:
    """FAISS's wheel has an OpenBLAS that runs SSE kernels, several times slower, on a CPU newer than it."""
    cpuinfo = Path("/proc/cpuinfo")
    flags = set(cpuinfo.read_text(encoding="utf-8").split()) if cpuinfo.exists() else set()
    if {"avx512f", "avx512bw", "avx512dq", "avx512vl"} <= flags:
        os.environ.setdefault("OPENBLAS_CORETYPE", "SkylakeX")
    elif {"avx2", "fma"} <= flags:
        os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")


def main() -> None:
    request = json.loads(Path(sys.argv[2]).read_text(encoding="utf-8"))
    # The libraries read these when they are imported.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = str(request["threads"])
    choose_blas_kernels()
    Path(request["response"]).write_text(json.dumps(answer(sys.argv[1], request)), encoding="utf-8")


if __name__ == "__main__":
    main()
