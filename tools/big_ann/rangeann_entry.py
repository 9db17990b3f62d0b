"""rangeann as an entry for the range search track of big-ann-benchmarks. See README.md beside this file."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import rangeann
from benchmark.algorithms.base import BaseANN
from benchmark.datasets import DATASETS
from numpy.typing import NDArray

Arguments = dict[str, Any]


def spelt(arguments: Arguments) -> str:
    return re.sub(r"[^\w.]+", "_", json.dumps(arguments, sort_keys=True)).strip("_")


class RangeAnn(BaseANN):  # type: ignore[misc]  # The harness has no type annotations.
    """`build` holds keywords of `Index.build`, and each of the `query-args` those of `range_search`."""

    def __init__(self, metric: str, build: Arguments) -> None:
        # The harness calls the metric Euclidean, but its radii and distances are squared.
        if metric != "euclidean":
            raise ValueError(f"the range search track is Euclidean, and this dataset's metric is {metric}")
        self.build = build
        self.search: Arguments = {}

    def __str__(self) -> str:
        return f"rangeann({spelt(self.build | self.search)})"

    def track(self) -> str:
        """The track of indexes that are held in memory."""
        return "T1"

    def index_path(self, dataset: str) -> Path:
        directory = Path("data", "indices", self.track(), "rangeann", dataset)
        return directory / f"{spelt(self.build) or 'default'}.rangeann"

    def index_files_to_store(self, dataset: str) -> tuple[str, str, list[str]]:
        path = self.index_path(dataset)
        return str(path.parent), path.stem, [path.suffix]

    def fit(self, dataset: str) -> None:
        data = DATASETS[dataset]()
        # `get_dataset` refuses over ten million rows.
        self.index = rangeann.Index.build(data.get_data_in_range(0, data.nb), "sqeuclidean", **self.build)
        path = self.index_path(dataset)
        path.parent.mkdir(parents=True, exist_ok=True)
        self.index.save(path)

    def load_index(self, dataset: str) -> bool:
        path = self.index_path(dataset)
        if path.exists():
            self.index = rangeann.Index.load(path)
        return path.exists()

    def set_query_arguments(self, search: Arguments) -> None:
        self.search = search
        # A search of the graph would otherwise build a missing one within its time.
        if search.get("algorithm", "auto") != "auto":
            self.index.build_graph()

    def range_query(self, queries: NDArray[Any], radius: float) -> None:
        # The track's truth leaves out the points at exactly the radius, and rangeann includes them.
        inside = float(np.nextafter(np.float32(radius), np.float32(-np.inf)))
        self.res = self.index.range_search(queries, inside, **self.search)
