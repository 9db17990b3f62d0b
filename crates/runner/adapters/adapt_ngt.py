"""NGT-QG. Its Python package searches a quantised graph, and only NGT's own `qbg` command builds one."""

from __future__ import annotations

import math
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from adapt_top_k import widening
from adapter import Request, Searcher, Setting, VectorFile, index_path, squared_radius

if TYPE_CHECKING:
    from adapter import Array

# The rows that its codes are trained on.
TRAINING_ROWS = 20_000
MOST_EDGES = 96


def why_not_ngt(request: Request) -> str | None:
    if request["metric"] == "ip":
        return "its quantised graph has no inner product"
    return None if shutil.which("qbg") else "NGT's command qbg is not on the PATH"


def build_ngt(request: Request, base: VectorFile) -> Callable[[], None]:
    import ngtpy

    options, path, first = request["options"], index_path(request), str(Path(request["directory"]) / "first")
    for earlier in (path, first):
        shutil.rmtree(earlier, ignore_errors=True)
    ngtpy.create(first, base.dim, edge_size_for_creation=options.get("edges", 64))
    graph = ngtpy.Index(first, log_disabled=True)
    graph.batch_insert(base.read(0, base.rows), num_threads=request["threads"])
    graph.save()
    graph.close()
    optimiser = ngtpy.Optimizer(options.get("outgoing", 32), options.get("incoming", 64), log_disabled=True)
    # These would tune the search of the graph that is not quantised.
    optimiser.set_processing_modes(True, False, False, False)
    optimiser.execute(first, path)
    subprocess.run(["qbg", "create-qg", path], check=True)
    training = min(TRAINING_ROWS, base.rows)
    # With its default settings, fitting the codes takes over a minute on 5,000 rows.
    quickly = ["-M1", "-ib", "-I400", "-Gz", "-Pn"]
    subprocess.run(["qbg", "build-qg", f"-o{training}", *quickly, f"-E{MOST_EDGES}", path], check=True)
    return lambda: shutil.rmtree(first)


def open_ngt(request: Request) -> Callable[[Setting], Searcher]:
    import ngtpy
    import numpy as np

    index, cut = ngtpy.QuantizedIndex(index_path(request), MOST_EDGES), math.sqrt(squared_radius(request))
    rows = VectorFile(request, request["base"], request["element"]).rows

    def configure(setting: Setting) -> Searcher:
        index.set(epsilon=setting.get("epsilon", 20) / 1000, result_expansion=setting.get("expansion", 3))

        def top_k(queries: Array, k: int) -> tuple[Array, Array]:
            pairs = [(index.search(query, k) + [(-1, math.inf)] * k)[:k] for query in queries]
            ids, distances = np.moveaxis(np.array(pairs), 2, 0)
            return ids.astype(np.int64), distances <= cut

        return widening(request, top_k, rows, setting.get("k", 8), setting.get("growth", 4))

    return configure
