"""FAISS and SymphonyQG as contestants: `peers.py faiss|symphonyqg REQUEST.json`.

docs/contestants.md describes the protocol, and this file is its worked example.
"""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
    # The number of results of each query, and all their ids.
    Search = Callable[[Array, dict[str, Any]], tuple[Array, Array]]

Request = dict[str, Any]

WARM_UP_QUERIES = 200
TRAINING_ROWS_PER_CELL = 40
ROWS_AT_A_TIME = 200_000


def read_vectors(path: str, element: str) -> Array:
    import numpy as np

    rows, dim = (int(count) for count in np.fromfile(path, "<u4", 2))
    return np.memmap(path, {"u8": "u1", "i8": "i1", "f32": "<f4"}[element], "r", 8, (rows, dim))


def as_floats(vectors: Array, request: Request) -> Array:
    """Both libraries take only floats, and neither has a cosine metric."""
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


def build_faiss(request: Request, base: Array) -> Callable[[], None]:
    import faiss
    import numpy as np

    metric = faiss.METRIC_INNER_PRODUCT if request["metric"] == "ip" else faiss.METRIC_L2
    index = faiss.index_factory(base.shape[1], request["options"]["factory"], metric)
    ivf = faiss.try_extract_index_ivf(index)
    if isinstance(index, faiss.IndexPreTransform):
        rotation = faiss.downcast_VectorTransform(index.chain.at(0))
        if isinstance(rotation, faiss.OPQMatrix):
            rotation.niter = 10
            rotation.max_train_points = 20_000
    if not index.is_trained:
        wanted = max(20_000, TRAINING_ROWS_PER_CELL * (ivf.nlist if ivf else 0))
        picks = np.random.default_rng(0).choice(len(base), min(wanted, len(base)), replace=False)
        index.train(as_floats(base[np.sort(picks)], request))
    for first in range(0, len(base), ROWS_AT_A_TIME):
        index.add(as_floats(base[first : first + ROWS_AT_A_TIME], request))
    return lambda: faiss.write_index(index, index_path(request))


def open_faiss(request: Request) -> Search:
    import faiss
    import numpy as np

    index = faiss.read_index(index_path(request))
    ivf = faiss.try_extract_index_ivf(index)
    # FAISS leaves out the boundary, and under inner product takes a similarity to exceed.
    if request["metric"] == "ip":
        radius = np.nextafter(np.float32(-request["radius"]), np.float32(-np.inf))
    else:
        radius = np.nextafter(np.float32(squared_radius(request)), np.float32(np.inf))

    def search(queries: Array, setting: dict[str, Any]) -> tuple[Array, Array]:
        if ivf:
            ivf.nprobe = min(ivf.nlist, setting.get("nprobe", 1))
            router = faiss.downcast_index(ivf.quantizer)
            if isinstance(router, faiss.IndexHNSW):
                router.hnsw.efSearch = max(16, int(ivf.nprobe * setting.get("ef_per_probe", 2)))
        limits, _, ids = index.range_search(queries, float(radius))
        return np.diff(limits), ids

    return search


def build_symphonyqg(request: Request, base: Array) -> Callable[[], None]:
    import rabitqlib

    options = request["options"]
    metric = "ip" if request["metric"] == "ip" else "l2"
    index = rabitqlib.SymqgIndex(base.shape[1], options.get("degree", 32), metric)
    index.build(as_floats(base, request), options.get("ef_construction", 200), request["threads"])
    return lambda: index.save(index_path(request))


def open_symphonyqg(request: Request) -> Search:
    import rabitqlib

    index = rabitqlib.SymqgIndex.load(index_path(request))
    # It reports one less the inner product.
    radius = 1 + request["radius"] if request["metric"] == "ip" else squared_radius(request)

    def search(queries: Array, setting: dict[str, Any]) -> tuple[Array, Array]:
        # It has no range search, so its whole beam is asked for and cut at the radius.
        ef = min(setting.get("ef", 64), index.num_points)
        ids, distances = index.search(queries, ef, ef, request["threads"])
        within = distances <= radius
        return within.sum(axis=1), ids[within]

    return search


PEERS = {
    "faiss": ("faiss", build_faiss, open_faiss),
    "symphonyqg": ("rabitqlib", build_symphonyqg, open_symphonyqg),
}


def answer(peer: str, request: Request) -> dict[str, Any]:
    library, build, open_index = PEERS[peer]
    try:
        import numpy as np

        __import__(library)
    except ImportError as error:
        return {"unavailable": f"Python cannot import {error.name}"}
    if request["action"] == "build":
        started = time.perf_counter()
        save = build(request, read_vectors(request["base"], request["element"]))
        seconds = [time.perf_counter() - started]
        save()
        return {"seconds": seconds}
    if not request["runs"]:
        return {"seconds": []}
    search, seconds = open_index(request), []
    queries = np.array(as_floats(read_vectors(request["queries"], request["query_element"]), request))
    for run in request["runs"]:
        search(queries[:WARM_UP_QUERIES], run["setting"])
        started = time.perf_counter()
        counts, ids = search(queries, run["setting"])
        seconds.append(time.perf_counter() - started)
        with open(run["results"], "wb") as file:
            for part in ([len(counts), len(ids)], counts, ids):
                np.asarray(part).astype("<i4").tofile(file)
    return {"seconds": seconds}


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
