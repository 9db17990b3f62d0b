"""A stream that starts from nothing, and searches for each batch before it adds it."""

import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import rangeann

from .common import RECALLS, STRICT, Array, Dataset, Quantities, Results, accuracy, read
from .faiss_peer import Hnsw

BATCH = 1000
# So many batches, evenly spaced, are scored against the truth.
SCORED = 20
DEGREES = [16, 32]
BEAMS = [4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256]

# By the first row of the batch.
Scored = dict[int, Results]


def batches(dataset: Dataset, rows: int) -> Iterator[tuple[int, Array]]:
    return ((first, read(dataset.base, first, min(BATCH, rows - first))) for first in range(0, rows, BATCH))


def scored(rows: int) -> range:
    step = max(1, rows // BATCH // SCORED) * BATCH
    return range(max(BATCH, step // BATCH // 2 * BATCH), rows, step)


def run(
    each: Iterator[tuple[int, Array]],
    keeps: range,
    search: Callable[[Array], Results],
    add: Callable[[Array], object],
) -> tuple[dict[str, Any], Scored]:
    """Reading the batches is left out of the time."""
    searching, adding, slowest, found = 0.0, 0.0, 0.0, {}
    for first, batch in each:
        started = time.perf_counter()
        results = search(batch)
        searched = time.perf_counter()
        add(batch)
        took = time.perf_counter() - searched
        searching, adding, slowest = searching + searched - started, adding + took, max(slowest, took)
        if first in keeps:
            found[first] = results
    return {
        "seconds": searching + adding,
        "searching": searching,
        "adding": adding,
        "slowest_add": slowest,
    }, found


def run_ours(dataset: Dataset, rows: int, recall: float) -> tuple[dict[str, Any], Scored]:
    index = rangeann.Index.build(read(dataset.base, 0, 1)[:0], dataset.metric)
    measured, found = run(
        batches(dataset, rows),
        scored(rows),
        lambda batch: index.range_search(batch, dataset.radius, recall=recall),
        index.add,
    )
    return measured | {
        "peak_megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    }, found


def score(truth: Scored, found: Scored) -> tuple[float, float]:
    return accuracy([(truth[first], found[first]) for first in truth])


def true_matches(dataset: Dataset, rows: int) -> Scored:
    base = read(dataset.base, 0, rows)
    return {
        first: rangeann.exact_search(
            base[:first], base[first : first + BATCH], dataset.radius, metric=dataset.metric
        )
        for first in scored(rows)
    }


def ours(dataset: Dataset, rows: int, truth: Scored) -> dict[str, Any]:
    """Each run has a process of its own, whose memory is that of the stream."""
    for recall in RECALLS:
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            measured, found = pool.submit(run_ours, dataset, rows, recall).result()
        if (reached := min(score(truth, found))) >= STRICT:
            break
    return measured | {"accuracy": reached}


def floats(dataset: Dataset, rows: int) -> Iterator[tuple[int, Array]]:
    return ((first, batch.astype(np.float32)) for first, batch in batches(dataset, rows))


def tune_hnsw(dataset: Dataset, rows: int, truth: Scored, degree: int) -> tuple[float, bool, float, int, int]:
    """At its best beam: its shortfall by each measure, about the stream's seconds, the degree and the beam.

    If no beam reaches the strict point, the best is the quickest that reaches it in query recall.
    """
    peer, adding, seconds = Hnsw(read(dataset.base, 0, 1).shape[1], degree), 0.0, dict.fromkeys(BEAMS, 0.0)
    found: dict[int, Scored] = {beam: {} for beam in BEAMS}
    for first, batch in floats(dataset, rows):
        for beam in BEAMS if first in truth else []:
            started = time.perf_counter()
            found[beam][first] = peer.search(batch, dataset.radius, beam)
            seconds[beam] += (time.perf_counter() - started) * rows / BATCH / len(truth)
        started = time.perf_counter()
        peer.index.add(batch)
        adding += time.perf_counter() - started

    def rank(beam: int) -> tuple[float, bool, float, int, int]:
        precision, recall = score(truth, found[beam])
        return max(0.0, STRICT - recall), precision < STRICT, adding + seconds[beam], degree, beam

    return min(map(rank, BEAMS))


def against_hnsw(dataset: Dataset) -> Quantities:
    """FAISS's setting is chosen in runs before the one that is timed."""
    rows = dataset.rows
    truth = true_matches(dataset, rows)
    degree, beam = min(tune_hnsw(dataset, rows, truth, degree) for degree in DEGREES)[-2:]
    peer = Hnsw(read(dataset.base, 0, 1).shape[1], degree)
    measured, found = run(
        floats(dataset, rows),
        scored(rows),
        lambda batch: peer.search(batch, dataset.radius, beam),
        peer.index.add,
    )
    own = ours(dataset, rows, truth)
    return [
        ("the stream: our time", "s", own["seconds"]),
        ("the stream: our accuracy", "%", 100 * own["accuracy"]),
        ("the stream: FAISS-HNSW's time over ours", "ratio", measured["seconds"] / own["seconds"]),
        ("the stream: FAISS-HNSW's accuracy", "%", 100 * min(score(truth, found))),
    ]


def alone(dataset: Dataset) -> Quantities:
    own = ours(dataset, dataset.rows, true_matches(dataset, dataset.rows))
    return [
        ("searching", "s", own["searching"]),
        ("adding", "s", own["adding"]),
        ("the slowest add", "s", own["slowest_add"]),
        ("both, for each row", "microseconds", 1e6 * own["seconds"] / dataset.rows),
        ("peak memory", "MB", own["peak_megabytes"]),
        ("accuracy", "%", 100 * own["accuracy"]),
    ]
