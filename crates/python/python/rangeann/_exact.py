"""What is measured by scanning the vectors, with no index."""

from __future__ import annotations

import json
from dataclasses import dataclass

from numpy.typing import ArrayLike

from . import _native
from ._arguments import Metric, as_matrix, as_queries, as_radii, as_threads, check_counts, in_blocks
from ._results import Results, announced, joined


def exact_search(
    vectors: ArrayLike,
    queries: ArrayLike,
    radius: ArrayLike | None = None,
    *,
    metric: Metric,
    min_similarity: ArrayLike | None = None,
    max_results: int | None = None,
    threads: int | None = None,
) -> Results:
    """Every row of `vectors` within `radius` of each query, in the form of `Index.range_search`."""
    check_counts(max_results=max_results)
    base, blocks = as_matrix(vectors, "vectors"), in_blocks(queries, as_radii(radius, min_similarity, metric))
    pool = as_threads(threads)
    each = (_native.exact_search(base, rows, metric, radii, max_results, pool) for rows, radii in blocks)
    return announced(joined(each))


@dataclass(frozen=True)
class RadiusRow:
    """What one radius would give. Unless `whole_base`, the matches are estimated from a sample of rows."""

    radius: float
    mean_matches: float
    share_without_match: float
    growth_if_one_percent_wider: float
    shift_if_one_percent_wider: float
    whole_base: bool


@dataclass(frozen=True)
class RadiusAdvice:
    """The least sensitive radius at which 5% to 50% of the queries have a match, among others."""

    suggested_radius: float
    sampled_queries: int
    radii: list[RadiusRow]


def suggest_radius(
    vectors: ArrayLike, *, metric: Metric, queries: ArrayLike | None = None, threads: int | None = None
) -> RadiusAdvice:
    """What `rangeann radius` prints. Without `queries`, rows of `vectors` stand in.

    Exact copies are left out, since they match at any radius.
    """
    sample = None if queries is None else as_queries(queries)
    text = _native.suggest_radius(as_matrix(vectors, "vectors"), sample, metric, as_threads(threads))
    advice = json.loads(text)
    return RadiusAdvice(**advice | {"radii": [RadiusRow(**row) for row in advice["radii"]]})
