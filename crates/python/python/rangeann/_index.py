from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import (
    Metric,
    Path,
    as_ids,
    as_labels,
    as_matrix,
    as_paths,
    as_queries,
    as_radii,
    as_threads,
    check_counts,
)
from ._results import Estimate, RecallEstimate, Results, announced

DEFAULT_RECALL = 0.99


def _recall(given: float | None, calibration: _native.Calibration | None) -> float:
    if given is not None:
        return given
    return calibration.recall if calibration else DEFAULT_RECALL


class Index:
    """Vectors arranged for range search. Any number of threads may search it, and a change waits for them."""

    def __init__(self, native: _native.Index) -> None:
        if not isinstance(native, _native.Index):
            raise TypeError("make an index with Index.build, Index.open or Index.load")
        self._native = native

    @classmethod
    def build(
        cls,
        vectors: ArrayLike,
        metric: Metric,
        *,
        with_graph: bool = False,
        degree: int | None = None,
        build_beam: int | None = None,
        alpha: float | None = None,
        seed: int = 0,
        plain: bool = False,
        labels: Iterable[object] | None = None,
        threads: int | None = None,
    ) -> Index:
        """Index the rows of `vectors`. Types other than uint8 and int8 are stored as float32.

        There may be no rows, as in `np.empty((0, 384))`. `labels` are ids of your own, one for each row.

        A search is refused if that rounding could change what matches, as it can far from the origin.

        The default search needs no graph, so that is left until a search asks for it. It is built now if
        `with_graph` or `plain` is set, or if `degree` (64), `build_beam` (128) or `alpha` (1.15) is given.
        """
        check_counts(degree=degree, build_beam=build_beam, seed=seed)
        graph = (degree, build_beam, alpha, bool(plain), bool(with_graph))
        own = None if labels is None else as_labels(labels)
        return cls(
            _native.Index(as_matrix(vectors, "vectors"), metric, seed, graph, own, as_threads(threads))
        )

    @classmethod
    def open(cls, path: Path | Iterable[Path], *, verify: bool = False) -> Index:
        """Map an index file, or all its shards from a directory or a list.

        This is quick at any size and checks only the headers, unless it is to `verify` every checksum.
        """
        return cls(_native.Index.read(as_paths(path), False, bool(verify), False))

    @classmethod
    def load(cls, path: Path | Iterable[Path], *, one_at_a_time: bool = False) -> Index:
        """Read what `open` takes into memory and verify it. Searches are then faster.

        With `one_at_a_time`, each search reads the shards in turn, so together they may exceed memory.
        """
        return cls(_native.Index.read(as_paths(path), True, True, bool(one_at_a_time)))

    def save(self, path: Path) -> None:
        """Write the index, vectors included, to one file that the command line and Rust also read.

        A file that it was opened from, or saved to before, is given only what it lacks. If another writer has
        added or removed rows there meanwhile, saving over them is refused.
        """
        self._native.save(path)

    def add(
        self, vectors: ArrayLike, *, labels: Iterable[object] | None = None, threads: int | None = None
    ) -> NDArray[np.int64]:
        """Add rows, which are searchable at once, and return their ids. The file changes only at `save`.

        `labels` are ids of your own. An index that has some needs a new one for each row.
        """
        rows, own = (
            as_matrix(vectors, "vectors", may_be_one=True),
            None if labels is None else as_labels(labels),
        )
        return np.arange(*self._native.add(rows, own, as_threads(threads)), dtype=np.int64)

    def remove(self, ids: ArrayLike | Iterable[int]) -> None:
        """Take rows out of all later searches, given their ids or a boolean for each id up to `next_id`.

        Their ids are never given out again. If one is unknown, or was removed before, nothing changes.
        Numbers are always read as ids, also where the labels are numbers: `ids_of` converts those.
        """
        self._native.remove(*as_ids(ids, "ids", self.next_id))

    def compact(self, *, threads: int | None = None) -> None:
        """Build the index again from the rows that are left, to free the others' space. Ids stay."""
        self._native.compact(as_threads(threads))

    @property
    def next_id(self) -> int:
        """The id that the next row will get."""
        return self._native.describe()[3]

    def labels(self) -> list[str] | None:
        """Your own id of each row as text, by id, if rows were given any. That of a removed row is empty."""
        return self._native.labels()

    def ids_of(self, labels: Iterable[object]) -> NDArray[np.int64]:
        """The ids of the rows that have these labels, for `remove` and `allow`."""
        labels = as_labels(labels)
        found = self._native.find_labels(labels)
        if [] in found:
            raise KeyError(f"no row of the index has the label {labels[found.index([])]!r}")
        return np.array([row for rows in found for row in rows], np.int64)

    @property
    def has_graph(self) -> bool:
        """Whether the graph is built. Only "auto" searches without one."""
        return self._native.has_graph()

    def build_graph(self, *, threads: int | None = None) -> None:
        """Build the graph unless it is there, and store it in the file that the index was opened from.

        The logger "rangeann" says when this happens, and whether the file could be written.
        """
        self._native.build_graph(as_threads(threads))

    def export_graph(self, path: Path, format: Literal["parlayann", "diskann"] = "parlayann") -> None:
        """Write the graph for another program."""
        self._native.export_graph(path, format)

    def __len__(self) -> int:
        return self._native.describe()[0]

    @property
    def dim(self) -> int:
        return self._native.describe()[1]

    @property
    def metric(self) -> str:
        return self._native.describe()[2]

    def __repr__(self) -> str:
        return f"<Index of {len(self)} x {self.dim}, {self.metric}>"

    def calibrate(
        self,
        radius: ArrayLike,
        *,
        sample: ArrayLike | None = None,
        recall: float = DEFAULT_RECALL,
        max_results: int | None = None,
        threads: int | None = None,
    ) -> _native.Calibration:
        """Settle the search for one radius. A build has calibrated the index, so this is seldom needed.

        Given a `sample` of the queries to come, lone queries and small batches take the quicker rules of a
        large batch. The recall of lone queries then holds only if they are like the sample.
        """
        check_counts(max_results=max_results)
        options = _native.Options("auto", recall, max_results, None, None, False, None)
        queries = None if sample is None else as_queries(sample, "sample")
        return self._native.calibrate(queries, as_radii(radius), options, as_threads(threads))

    def range_search(
        self,
        queries: ArrayLike,
        radius: ArrayLike,
        *,
        algorithm: str = "auto",
        recall: float | None = None,
        calibration: _native.Calibration | None = None,
        max_results: int | None = None,
        allow: ArrayLike | Iterable[int] | None = None,
        inner_radius: float | None = None,
        beam: int | None = None,
        early_stop_radius: float | None = None,
        restart: bool = False,
        threads: int | None = None,
    ) -> Results:
        """Find the rows with `distance <= radius`, as FAISS's `(lims, distances, ids)`.

        The matches of query `i` are `ids[lims[i]:lims[i + 1]]`, nearest first. `radius` is one number,
        or one for each query. `recall` is that of `calibration`, or else 0.99, and 1 is exact. Unlike
        in FAISS the boundary is included, and under "ip" distances and radii are negated products.

        `allow` limits the search to some ids, or is a boolean for each id up to `next_id`. `inner_radius`
        leaves the ring `inner_radius < distance <= radius`.

        `algorithm` is "auto", or a search of the graph: the paper's "beam", "doubling" or "greedy".
        Those call `build_graph` first.
        """
        if algorithm == "auto" and (beam is not None or early_stop_radius is not None):
            raise ValueError(
                "auto chooses its own settings; beam and early_stop_radius need another algorithm"
            )
        if algorithm != "auto" and (recall is not None or calibration is not None):
            raise ValueError('recall and calibration need algorithm="auto"')
        if restart and algorithm != "doubling":
            raise ValueError('restart needs algorithm="doubling"')
        check_counts(max_results=max_results, beam=beam)
        recall = _recall(recall, calibration)
        options = _native.Options(
            algorithm, recall, max_results, beam, early_stop_radius, bool(restart), calibration
        )
        rows, scope = as_queries(queries), (self._allowed(allow), inner_radius)
        return announced(self._native.search(rows, as_radii(radius), options, scope, as_threads(threads)))

    def range_search_with_estimate(
        self,
        queries: ArrayLike,
        radius: ArrayLike,
        *,
        recall: float | None = None,
        calibration: _native.Calibration | None = None,
        max_results: int | None = None,
        allow: ArrayLike | Iterable[int] | None = None,
        inner_radius: float | None = None,
        threads: int | None = None,
    ) -> tuple[Results, RecallEstimate]:
        """The results of `range_search` by "auto", and the share of the true matches expected among them."""
        check_counts(max_results=max_results)
        recall = _recall(recall, calibration)
        options = _native.Options("auto", recall, max_results, None, None, False, calibration)
        rows, scope = as_queries(queries), (self._allowed(allow), inner_radius)
        found, ((pooled, per_query), exact, cautious, widened) = self._native.search_with_estimate(
            rows, as_radii(radius), options, scope, as_threads(threads)
        )
        estimate = RecallEstimate(Estimate(*pooled), Estimate(*per_query), exact, cautious, widened)
        return announced(found), estimate

    def _allowed(self, allow: ArrayLike | Iterable[int] | None) -> NDArray[np.int64] | None:
        return None if allow is None else as_ids(allow, "allow", self.next_id, self._native.is_shard())[0]
