"""Finds duplicates, and the rows that stay."""

from __future__ import annotations

import logging
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import Metric, as_matrix, as_queries, as_radius, as_threads
from ._tables import is_missing


class Duplicates(tuple[NDArray[np.int64], NDArray[np.int64]]):
    """What `dedup` found. It unpacks as `ids, groups`.

    ids: each row that is in a group, in order.
    groups: for each of those, the row that names its group. With `against` it is a row of that.
    distances: for each of those, the distance between the two.
    kept: the rows that stay, in order, as for `frame.iloc[kept]`.
    largest_group: the most of `ids` that one group has.
    wide_groups: the components that are wider than twice the radius, widest first, with their widths.
    zero_rows: how many rows are all zeros under "cosine". They match nothing, so they stay.
    """

    distances: NDArray[np.float32]
    kept: NDArray[np.int64]
    largest_group: int
    wide_groups: dict[int, float]
    zero_rows: int

    @property
    def ids(self) -> NDArray[np.int64]:
        return self[0]

    @property
    def groups(self) -> NDArray[np.int64]:
        return self[1]


def as_preferences(prefer: ArrayLike) -> NDArray[np.float64]:
    """The rank of each value, which unlike a float keeps the order of large integers and of dates."""
    values = np.asarray(prefer)
    is_text = values.dtype.kind == "O" and any(isinstance(value, str | bytes) for value in values.flat)
    if values.ndim != 1 or values.dtype.kind not in "fiubmMO" or is_text:
        raise TypeError("prefer must have a number, a boolean or a date for each row")
    missing = np.fromiter(map(is_missing, values), bool) if values.dtype.kind == "O" else values != values
    ranks = np.full(len(values), np.nan)
    ranks[~missing] = np.unique(values[~missing], return_inverse=True)[1]
    return ranks


def dedup(
    vectors: ArrayLike,
    radius: float | None = None,
    *,
    metric: Metric,
    min_similarity: float | None = None,
    grouping: Literal["keepers", "components"] = "keepers",
    prefer: ArrayLike | None = None,
    against: ArrayLike | None = None,
    recall: float = 0.995,
    threads: int | None = None,
) -> Duplicates:
    """Group the rows that are within `radius` of each other, and say which of them stay.

    Under "cosine" and "ip", `min_similarity` may take the place of `radius`.

    With "keepers" the rows are taken best first, and one is dropped only if it is within the radius of a kept
    row. "components" joins all rows that a chain of near pairs links, and keeps the best of each group.

    The best row has the highest value in `prefer`. NaN comes last, and of equals the first row is best.

    With `against`, a row is dropped if it is within the radius of one of those vectors, and the rows are not
    compared with each other.
    """
    radius = as_radius(radius, min_similarity, metric)
    reference = None if against is None else as_queries(against, "against")
    options = (grouping, None if prefer is None else as_preferences(prefer), recall)
    ids, groups, distances, is_kept, largest, wide, zeros = _native.dedup(
        as_matrix(vectors, "vectors"), reference, metric, radius, options, as_threads(threads)
    )
    found = Duplicates((ids, groups))
    found.distances, found.kept = distances, np.flatnonzero(is_kept)
    found.largest_group, found.wide_groups = largest, dict(wide)
    found.zero_rows = zeros
    if wide:
        logging.getLogger("rangeann").warning(
            "chains of near pairs have made %d of the groups wider than twice the radius: group %d has "
            'rows that are %.3g apart. With grouping="keepers", each dropped row is within the radius of '
            "a kept one",
            len(wide),
            *wide[0],
        )
    return found
