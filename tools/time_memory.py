"""Time a mapped index when the machine has only a third of its size to spare.

`experiments/bench/memory.toml` runs this. Ballast fills the rest of the memory, which needs no privilege.
"""

import mmap
import os
import re
import time
from pathlib import Path

import rangeann
from timing.common import Dataset, Quantities, answer, read

SPARED_SHARE = 1 / 3
LONE_QUERIES = 1000
BALLAST_STEP = 32 << 20


def memory(name: str) -> int:
    """In bytes."""
    return 1024 * int(re.findall(rf"{name}: +(\d+)", Path("/proc/meminfo").read_text(encoding="utf-8"))[0])


def seconds_for_each(dataset: Dataset, path: Path) -> tuple[float, float]:
    """For a query in a batch and one alone. Half of the queries fill the cache, and the others are timed."""
    queries, index = read(dataset.queries), rangeann.Index.open(path)
    for half in (queries[::2], queries[1::2]):
        started = time.perf_counter()
        for query in half[:LONE_QUERIES]:
            index.range_search(query, dataset.radius)
        between = time.perf_counter()
        index.range_search(half[LONE_QUERIES:], dataset.radius)
        batch = (time.perf_counter() - between) / len(half[LONE_QUERIES:])
    return batch, (between - started) / LONE_QUERIES


def measure(dataset: Dataset) -> Quantities | str:
    if memory("SwapTotal"):
        return "the machine has swap, where the ballast would go"
    path = dataset.scratch / "index"
    dataset.command("build", "--base", dataset.base, "--metric", dataset.metric, "--out", path)
    size, free = path.stat().st_size, seconds_for_each(dataset, path)
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    ballast, flags = [], mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | mmap.MAP_POPULATE
    while memory("MemAvailable") > SPARED_SHARE * size:
        ballast.append(mmap.mmap(-1, BALLAST_STEP, flags))
    limited = seconds_for_each(dataset, path)
    return [
        ("the index", "MB", size / 1e6),
        ("a query in a batch, with memory to spare", "microseconds", 1e6 * free[0]),
        ("a query in a batch, with a third of the index", "microseconds", 1e6 * limited[0]),
        ("one query, with memory to spare", "microseconds", 1e6 * free[1]),
        ("one query, with a third of the index", "microseconds", 1e6 * limited[1]),
    ]


if __name__ == "__main__":
    answer(measure)
