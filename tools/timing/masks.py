"""Searches of some of an index's rows: after adding and removing, and under a filter."""

from collections.abc import Callable
from functools import partial

import numpy as np
import rangeann

from .common import RECALLS, STRICT, Array, Dataset, Quantities, Results, accuracy, in_turn, read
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


def first_strict(truth: Results, searches: list[Search]) -> tuple[float, Search]:
    """The first search that reaches the strict point, or else the last, with the lesser of its measures."""
    for search in searches:
        reached = min(accuracy([(truth, search())]))
        if reached >= STRICT:
            break
    return reached, search


def ours(index: rangeann.Index, queries: Array, radius: float, allow: Array | None = None) -> list[Search]:
    return [partial(index.range_search, queries, radius, recall=recall, allow=allow) for recall in RECALLS]


def race(truths: list[Results], contestants: list[list[Search]]) -> list[tuple[float, float]]:
    """The seconds and the accuracy of each contestant, at its first setting that reaches the strict point."""

    def once(search: Search) -> int:
        search()
        return 1

    reached, searches = zip(*map(first_strict, truths, contestants), strict=True)
    seconds = in_turn({str(place): partial(once, search) for place, search in enumerate(searches)})
    return list(zip(seconds.values(), reached, strict=True))


def after_changes(dataset: Dataset) -> Quantities:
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
    contestants = [ours(index, queries, dataset.radius) for index in (changed, fresh)]
    (after, _), (before, _) = race([truth, renumbered], contestants)
    return [("a search after the changes, over one of a fresh index", "ratio", after / before)]


def under_filters(dataset: Dataset) -> Quantities:
    """Ours is given a boolean for each row inside the time, and FAISS a bitmap that was made before."""
    base, queries = read(dataset.base), read(dataset.queries)
    index, floats = rangeann.Index.build(base, dataset.metric), queries.astype(np.float32)
    peers, measured = [Ivf(base, cells) for cells in CELLS_PER_ROOT], []
    for share in SHARES:
        allow = np.random.default_rng(1).permutation(len(base)) < share * len(base)
        truth, bitmap = (
            truth_among(dataset, base, queries, np.flatnonzero(allow)),
            np.packbits(allow, bitorder="little"),
        )
        contestants = [ours(index, queries, dataset.radius, allow)]
        for peer in peers:
            contestants.append([partial(peer.search, floats, dataset.radius, bitmap, own) for own in PROBES])
        (seconds, _), *theirs = race([truth] * len(contestants), contestants)
        best, reached = min(theirs, key=lambda peer: (peer[1] < STRICT, peer[0]))
        measured += [
            (f"{share:.1%} allowed: our time", "ms", 1e3 * seconds),
            (f"{share:.1%} allowed: FAISS-IVF's over that", "ratio", best / seconds),
            (f"{share:.1%} allowed: FAISS-IVF's accuracy", "%", 100 * reached),
        ]
    return measured
