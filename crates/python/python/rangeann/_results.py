"""What a search returns, and what it warns of."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Results = tuple[NDArray[np.uint64], NDArray[np.float32], NDArray[np.int64]]
Found = tuple[NDArray[np.uint64], NDArray[np.float32], NDArray[np.int64], list[int], int]


@dataclass(frozen=True)
class Estimate:
    """An expected share of the true matches, with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class RecallEstimate:
    """What a search is expected to have found: of all matches pooled, and on average for a query.

    It was an `exact` scan, was too small for an audit and so `cautious`, or was `widened` after one.
    The intervals rest on the `audited_queries` that had a match, and are wide if those are few.
    """

    average_precision: Estimate
    query_recall: Estimate
    exact: bool
    cautious: bool
    widened: bool
    audited_queries: int = 0


class TruncatedWarning(UserWarning):
    """Some queries have more matches than were returned. Under `max_results`, `queries` lists them."""

    def __init__(self, message: str, queries: list[int] | None = None) -> None:
        super().__init__(message)
        self.queries = queries or []


def joined(blocks: Iterable[Found]) -> Found:
    """The results of consecutive queries as one."""
    first, *rest = blocks
    if not rest:
        return first
    lims, distances, ids, cut, filled = zip(first, *rest, strict=True)
    counts = np.concatenate([lims[0][:1], *map(np.diff, lims)])
    starts = np.cumsum([0, *(len(own) - 1 for own in lims)]).tolist()
    all_cut = [start + query for start, own in zip(starts, cut, strict=False) for query in own]
    return np.cumsum(counts), np.concatenate(distances), np.concatenate(ids), all_cut, sum(filled)


def as_nearest(found: Found, k: int) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """A row for each query, which is padded as FAISS does."""
    lims, distances, ids, _, _ = found
    if len(ids) == (len(lims) - 1) * k:
        return distances.reshape(-1, k), ids.reshape(-1, k)
    is_filled = np.arange(k) < np.diff(lims)[:, None]
    padded = np.full(is_filled.shape, np.inf, np.float32), np.full(is_filled.shape, -1, np.int64)
    padded[0][is_filled], padded[1][is_filled] = distances, ids
    return padded


def announced(found: Found) -> Results:
    """The arrays, after a warning to the caller's caller if any query may have more matches."""
    lims, distances, ids, cut, filled = found
    if cut:
        were = "query was" if len(cut) == 1 else "queries were"
        warnings.warn(TruncatedWarning(f"{len(cut)} {were} cut at max_results", cut), stacklevel=3)
    if filled:
        message = f"matches filled the beam for {filled} of the queries, which may have more"
        warnings.warn(TruncatedWarning(message), stacklevel=3)
    return lims, distances, ids
