"""Python libraries as contestants: `peers.py faiss|symphonyqg|ivf-rabitq|scann|ngt-qg|semhash REQUEST.json`.

docs/contestants.md describes the protocol, and this file is its worked example.
"""

from __future__ import annotations

import json
import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adapt_faiss import build_faiss, open_faiss
from adapt_ngt import build_ngt, open_ngt, why_not_ngt
from adapt_semhash import answer_semhash
from adapt_top_k import (
    build_ivf_rabitq,
    build_scann,
    build_symphonyqg,
    open_ivf_rabitq,
    open_scann,
    open_symphonyqg,
)
from adapter import Request, Searcher, VectorFile, read_lists, write_lists

if TYPE_CHECKING:
    from adapter import Array

WARM_UP_QUERIES = 200
# A process that has just started searches a third slower, for longer than a short run takes.
FIRST_WARM_UP_SECONDS = 0.4

LIBRARIES = {
    "faiss": "faiss",
    "symphonyqg": "rabitqlib",
    "ivf-rabitq": "rabitqlib",
    "scann": "scann",
    "ngt-qg": "ngtpy",
    "semhash": "semhash",
}
INDEXES = {
    "faiss": (build_faiss, open_faiss),
    "symphonyqg": (build_symphonyqg, open_symphonyqg),
    "ivf-rabitq": (build_ivf_rabitq, open_ivf_rabitq),
    "scann": (build_scann, open_scann),
    "ngt-qg": (build_ngt, open_ngt),
}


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


def answer(peer: str, request: Request) -> dict[str, Any]:
    try:
        __import__(LIBRARIES[peer])
    except ImportError as error:
        return {"unavailable": f"Python cannot import {error.name}"}
    if peer == "ngt-qg" and (reason := why_not_ngt(request)):
        return {"unavailable": reason}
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
