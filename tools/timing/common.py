"""The benchmark's datasets, taking turns at the stopwatch, and scoring."""

import json
import time
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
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
Seconds = dict[str, list[float]]
# Limits, distances and ids.
Results = tuple[Array, Array, Array]


@dataclass
class Dataset:
    name: str
    metric: Metric
    radius: float
    base: Path
    queries: Path


def datasets_of(data: Path, only: list[str], suite: str = "bench") -> list[Dataset]:
    catalog = tomllib.loads((Path(__file__).parents[2] / "datasets.toml").read_text(encoding="utf-8"))

    def dataset(name: str, entry: dict[str, Any]) -> Dataset:
        base, queries = (data / entry["directory"] / entry[part]["file"] for part in ["base", "queries"])
        return Dataset(name, entry["metric"], entry["radius"], base, queries)

    own = {name: entry for name, entry in catalog.items() if entry.get("suite") == suite}
    return [dataset(name, entry) for name, entry in own.items() if not only or name in only]


def read(path: Path, first: int = 0, count: int | None = None) -> Array:
    rows, dim = map(int, np.fromfile(path, "<u4", 2))
    kind, count = np.dtype("u1" if path.suffix == ".u8bin" else "<f4"), min(count or rows, rows - first)
    return np.fromfile(path, kind, count * dim, offset=8 + first * dim * kind.itemsize).reshape(count, dim)


def in_turn(works: dict[str, Callable[[], int]]) -> Seconds:
    """The seconds of each repetition after a warm-up, over the number of calls that a work says it made."""
    seconds: Seconds = {name: [] for name in works}
    for _ in range(1 + REPETITIONS):
        for name, work in works.items():
            started = time.perf_counter()
            calls = work()
            seconds[name].append((time.perf_counter() - started) / calls)
    return {name: times[1:] for name, times in seconds.items()}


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


def with_earlier(out: Path, name: str, measured: dict[str, Any]) -> dict[str, Any]:
    """A run of some datasets keeps what the file holds of the others, as `rangeann run` does."""
    path = out / f"{name}.json"
    earlier: dict[str, Any] = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    return earlier | measured


def write(out: Path, name: str, measured: dict[str, Any], table: str) -> None:
    out.mkdir(parents=True, exist_ok=True)
    (out / f"{name}.json").write_text(json.dumps(measured, indent=1) + "\n", encoding="utf-8")
    (out / f"{name}.md").write_text(table, encoding="utf-8")
    print(table)
