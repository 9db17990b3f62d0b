"""Answering the runner, taking turns at the stopwatch, and scoring."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rangeann._arguments import Metric

REPETITIONS = 5
# Both average precision and query recall must reach this.
STRICT = 0.99
# What the default search is asked for, until it does.
RECALLS = [0.99, 0.993, 0.996, 0.999, 1.0]

Array = NDArray[Any]
# Limits, distances and ids.
Results = tuple[Array, Array, Array]
# A name, a unit and a value.
Quantities = list[tuple[str, str, float]]


@dataclass
class Dataset:
    metric: Metric
    radius: float
    base: Path
    queries: Path
    # The rangeann command, and a directory for files that are needed only meanwhile.
    program: str
    scratch: Path

    @property
    def rows(self) -> int:
        return int(np.fromfile(self.base, "<u4", 1)[0])

    def command(self, *words: object) -> str:
        words = (self.program, *words)
        return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout


def answer(measure: Callable[[Dataset], Quantities | str]) -> None:
    """Answer the request of an experiment of the kind `script`. A text says why it cannot be measured."""
    request = json.loads(Path(sys.argv[-1]).read_text(encoding="utf-8"))
    files = Path(request["base"]), Path(request["queries"])
    with TemporaryDirectory(dir=request["directory"]) as scratch:
        dataset = Dataset(request["metric"], request["radius"], *files, request["program"], Path(scratch))
        measured = measure(dataset)
    response = {"unavailable" if isinstance(measured, str) else "quantities": measured}
    Path(request["response"]).write_text(json.dumps(response), encoding="utf-8")


def read(path: Path, first: int = 0, count: int | None = None) -> Array:
    rows, dim = map(int, np.fromfile(path, "<u4", 2))
    kind, count = np.dtype("u1" if path.suffix == ".u8bin" else "<f4"), min(count or rows, rows - first)
    return np.fromfile(path, kind, count * dim, offset=8 + first * dim * kind.itemsize).reshape(count, dim)


def in_turn(works: dict[str, Callable[[], int]]) -> dict[str, float]:
    """The median seconds after a warm-up, over the number of calls that a work says it made."""
    seconds: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(1 + REPETITIONS):
        for name, work in works.items():
            started = time.perf_counter()
            calls = work()
            seconds[name].append((time.perf_counter() - started) / calls)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def accuracy(pairs: list[tuple[Results, Results]]) -> tuple[float, float]:
    """Average precision and query recall, over pairs of the truth and what was found."""
    found, true = [], []
    for batch in pairs:
        counts = [np.diff(limits).astype(np.int64) for limits, _, _ in batch]
        keys = [
            np.repeat(np.arange(len(own)) << 32, own) + ids
            for own, (_, _, ids) in zip(counts, batch, strict=True)
        ]
        found.append(np.bincount(np.intersect1d(keys[0], keys[1]) >> 32, minlength=len(counts[0])))
        true.append(counts[0])
    hits, all_ = np.concatenate(found), np.concatenate(true)
    if not all_.any():
        return 1.0, 1.0
    return float(hits.sum() / all_.sum()), float(np.mean(hits[all_ > 0] / all_[all_ > 0]))
