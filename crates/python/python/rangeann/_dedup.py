"""Finds duplicates, and the rows that stay."""

from __future__ import annotations

import logging
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import Metric, as_matrix, as_queries, as_radius, as_threads
from ._index import Index
from ._tables import is_missing, values_of


class Duplicates(tuple[NDArray[np.int64], NDArray[np.int64]]):
    """What `dedup` found. It unpacks as `ids, groups`.

    ids: each row that is in a group, in order.
    groups: for each of those, the row that names its group. With `against` it is a row of that.
    distances: for each of those, the distance between the two.
    kept: the rows that stay, in order, as for `frame.iloc[kept]`.
    largest_group: the most of `ids` that one group has.
    wide_groups: the components that are wider than twice the radius, widest first, with their widths.
    zero_rows: how many rows are all zeros under "cosine". They match nothing, so they stay.
    pairs: if they were asked for, every pair once as the arrays `(a, b, distances)`.
    """

    distances: NDArray[np.float32]
    kept: NDArray[np.int64]
    largest_group: int
    wide_groups: dict[int, float]
    zero_rows: int
    pairs: tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float32]] | None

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


def as_keys(*columns: Any) -> NDArray[np.uint32]:
    """A number for each distinct value of the `columns`, one after another. Missing values are one value."""
    arrays = [
        np.fromiter(own, object) if isinstance(own, list | tuple) else values_of(own) for own in columns
    ]
    if any(array.ndim != 1 for array in arrays):
        raise TypeError("within must have one value for each row")
    if len({array.dtype for array in arrays}) == 1 and arrays[0].dtype != object:
        return np.unique(np.concatenate(arrays), return_inverse=True)[1].astype(np.uint32)
    known: dict[Any, int] = {}

    def key(value: Any) -> Any:
        """A whole number is the same as its text, as in the command."""
        if is_missing(value):
            return None
        return (
            str(int(value))
            if isinstance(value, int | float | np.integer | np.floating) and value % 1 == 0
            else value
        )

    values = (key(value) for array in arrays for value in array.tolist())
    return np.fromiter((known.setdefault(value, len(known)) for value in values), np.uint32)


def dedup(
    vectors: ArrayLike | Index,
    radius: float | None = None,
    *,
    metric: Metric | None = None,
    min_similarity: float | None = None,
    grouping: Literal["keepers", "components"] = "keepers",
    prefer: ArrayLike | None = None,
    against: ArrayLike | Index | None = None,
    within: ArrayLike | None = None,
    against_within: ArrayLike | None = None,
    pairs: bool = False,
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

    `within` has a value for each row, such as its language, and only rows with the same are compared.
    `against_within` has those of `against`. With `pairs`, the result also lists every pair.

    An `Index` stands for its rows, which then go by their ids. Only it needs no `metric`.
    """
    if metric is None and not isinstance(vectors, Index):
        raise TypeError("give the metric")
    metric = metric or cast(Metric, cast(Index, vectors).metric)
    if (against_within is not None) != (against is not None and within is not None):
        raise TypeError("against_within is needed just where there are both within and against")
    radius = as_radius(radius, min_similarity, metric)
    base = vectors._as_matrix() if isinstance(vectors, Index) else as_matrix(vectors, "vectors")
    keys = None if within is None else as_keys(*(own for own in (within, against_within) if own is not None))
    options = (grouping, None if prefer is None else as_preferences(prefer), keys, recall, bool(pairs))
    others = None
    if against is not None:
        others = against._as_matrix() if isinstance(against, Index) else as_queries(against, "against")
    (rows, groups, distances), is_kept, largest, widths, zeros, listed = _native.dedup(
        base, others, metric, radius, options, as_threads(threads)
    )

    def ids(places: Any, of: Any) -> Any:
        return places if of is None else of[places]

    own_ids, against_ids = (own.ids if isinstance(own, Index) else None for own in (vectors, against))
    compared = own_ids if against is None else against_ids
    found = Duplicates((ids(rows, own_ids), ids(groups, compared)))
    found.distances, found.kept = distances, ids(is_kept.nonzero()[0], own_ids)
    heads = ids([head for head, _ in widths], own_ids) if widths else []
    wide = [(int(head), width) for head, (_, width) in zip(heads, widths, strict=True)]
    found.largest_group, found.wide_groups, found.zero_rows = largest, dict(wide), zeros
    found.pairs = listed and (ids(listed[0], own_ids), ids(listed[1], compared), listed[2])
    if wide:
        logging.getLogger("rangeann").warning(
            "chains of near pairs have made %d of the groups wider than twice the radius: group %d has "
            'rows that are %.3g apart. With grouping="keepers", each dropped row is within the radius of '
            "a kept one",
            len(wide),
            *wide[0],
        )
    return found
