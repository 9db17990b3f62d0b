"""SemHash's deduplication."""

from __future__ import annotations

import filecmp
import os
import sys
import time
from typing import TYPE_CHECKING, Any

from adapter import Request, VectorFile, write_lists

if TYPE_CHECKING:
    from adapter import Array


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
