"""Searches of some of an index's rows: after adding and removing, and under a filter."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import rangeann

from .common import RECALLS, STRICT, Array, Dataset, Results, accuracy, in_turn, read
from .faiss_peer import Ivf

BATCHES = 20
SHARES = [0.5, 0.1, 0.001]
PROBES = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024]
CELLS_PER_ROOT = [2, 8]

Search = Callable[[], Results]


def truth_among(dataset: Dataset, base: Array, queries: Array, ids: Array) -> Results:
    limits, distances, places = rangeann.exact_search(
        base[ids], queries, dataset.radius, metric=dataset.metric
    )
    return limits, distances, ids[places]


def first_strict(truth: Results, searches: dict[str, Search]) -> tuple[str, float, Search]:
    """The first setting that reaches the strict point, or else the last."""
    for setting, search in searches.items():
        chosen = setting, min(accuracy([(truth, search())])), search
        if chosen[1] >= STRICT:
            break
    return chosen


def ours(
    index: rangeann.Index, queries: Array, radius: float, allow: Array | None = None
) -> dict[str, Search]:
    return {
        f"recall={recall}": partial(index.range_search, queries, radius, recall=recall, allow=allow)
        for recall in RECALLS
    }


def race(chosen: dict[str, tuple[str, float, Search]]) -> dict[str, Any]:
    def once(search: Search) -> int:
        search()
        return 1

    seconds = in_turn({name: partial(once, search) for name, (_, _, search) in chosen.items()})
    return {
        name: {
            "setting": setting,
            "accuracy": reached,
            "seconds": seconds[name],
            "median": statistics.median(seconds[name]),
        }
        for name, (setting, reached, _) in chosen.items()
    }


def after_changes(dataset: Dataset) -> dict[str, Any]:
    """Half of the rows come in batches and a fifth are removed. The fresh index has just the rest."""
    base, queries = read(dataset.base), read(dataset.queries)
    changed = rangeann.Index.build(base[: len(base) // 2], dataset.metric)
    for batch in np.array_split(base[len(base) // 2 :], BATCHES):
        changed.add(batch)
    is_removed = np.random.default_rng(0).permutation(len(base)) < len(base) // 5
    changed.remove(is_removed)
    left = np.flatnonzero(~is_removed)
    truth, fresh = truth_among(dataset, base, queries, left), rangeann.Index.build(base[left], dataset.metric)
    renumbered = (truth[0], truth[1], np.searchsorted(left, truth[2]))
    return race(
        {
            "changed": first_strict(truth, ours(changed, queries, dataset.radius)),
            "fresh": first_strict(renumbered, ours(fresh, queries, dataset.radius)),
        }
    )


def under_filters(dataset: Dataset) -> dict[str, Any]:
    """Ours is given a boolean for each row inside the time, and FAISS a bitmap that was made before."""
    base, queries = read(dataset.base), read(dataset.queries)
    index, floats = rangeann.Index.build(base, dataset.metric), queries.astype(np.float32)
    peers, measured = {cells: Ivf(base, cells) for cells in CELLS_PER_ROOT}, {}
    for share in SHARES:
        allow = np.random.default_rng(1).permutation(len(base)) < share * len(base)
        truth, bitmap = (
            truth_among(dataset, base, queries, np.flatnonzero(allow)),
            np.packbits(allow, bitorder="little"),
        )
        chosen = {"rangeann": first_strict(truth, ours(index, queries, dataset.radius, allow))}
        for cells, peer in peers.items():
            searches: dict[str, Search] = {
                f"nprobe={probes}": partial(peer.search, floats, dataset.radius, bitmap, probes)
                for probes in PROBES
            }
            chosen[f"FAISS, {cells} cells for each root"] = first_strict(truth, searches)
        measured[f"{share:.1%}"] = race(chosen)
    return measured
