from __future__ import annotations

import pathlib
from collections.abc import Iterable
from tempfile import TemporaryDirectory
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import (
    NO_ROWS,
    Matrix,
    Metric,
    Path,
    Radii,
    as_matrix,
    as_paths,
    as_queries,
    as_radii,
    as_threads,
    check_counts,
    in_blocks,
    is_sparse,
)
from ._ids import RowNumbers, as_ids, as_labels
from ._results import Estimate, Found, RecallEstimate, Results, announced, as_nearest, joined

DEFAULT_RECALL = 0.99

# The ids that are allowed, and the inner radius.
Scope = tuple[NDArray[Any] | None, float | None]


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
        """Index the rows of `vectors`, which is an array or a table.

        Bytes and 16-bit floats are stored as they are, and other types as float32. But they stay float64 if
        that rounding could change what matches, as it can for positions and times. Under "hamming" the rows
        are uint8, as `numpy.packbits` gives them. A SciPy sparse matrix is made dense a block at a time.

        There may be no rows, as in `np.empty((0, 384))`. `labels` are ids of your own, one for each row.

        The default search needs no graph, so that is left until a search asks for it. It is built now if
        `with_graph` or `plain` is set, or if `degree` (64), `build_beam` (128) or `alpha` (1.15) is given.
        """
        check_counts(degree=degree, build_beam=build_beam, seed=seed)
        graph = (degree, build_beam, alpha, bool(plain), bool(with_graph))
        own = None if labels is None else as_labels(labels)
        rows = as_matrix(vectors, "vectors")
        if rows[0] is NO_ROWS:
            raise ValueError("vectors has no rows, so their dimension is unknown; pass np.empty((0, dim))")
        return cls(_native.Index(rows, metric, seed, graph, own, as_threads(threads)))

    @classmethod
    def open(cls, path: Path | Iterable[Path], *, verify: bool = False) -> Index:
        """Map an index file, or all its shards from a directory or a list.

        This is quick at any size and checks only the headers, unless it is to `verify` every checksum.

        If another program writes over the file in place, as `cp` does, the system kills this process with
        SIGBUS at its next search. Rename a new file into place, or use `load` in a long-lived program.
        """
        return cls(_native.Index.read(as_paths(path), False, bool(verify), False))

    @classmethod
    def load(cls, path: Path | Iterable[Path], *, one_at_a_time: bool = False) -> Index:
        """Read what `open` takes into memory and verify it. Searches are then faster.

        With `one_at_a_time`, each search reads the shards in turn, so together they may exceed memory.
        """
        return cls(_native.Index.read(as_paths(path), True, True, bool(one_at_a_time)))

    def save(self, path: Path, *, force: bool = False) -> None:
        """Write the index, vectors included, to one file that the command line and Rust also read.

        A file that it was opened from, or saved to before, is given only what it lacks. If another writer has
        added or removed rows there meanwhile, saving over them is refused.

        Any other file is replaced only if it is an index as a build left it. A file of vectors, or an index
        that has changed since, raises `FileExistsError` unless `force` is set.
        """
        self._native.save(path, bool(force))

    def add(
        self,
        vectors: ArrayLike,
        *,
        labels: Iterable[object] | None = None,
        replace: bool = False,
        threads: int | None = None,
    ) -> NDArray[np.int64]:
        """Add rows, which are searchable at once, and return their ids. The file changes only at `save`.

        `labels` are ids of your own. An index that has some needs a new one for each row. With `replace`, a
        row that has one of them already is removed in the same step.
        """
        if replace and labels is None:
            raise TypeError("replace goes by labels, so give those")
        rows, own = (
            as_matrix(vectors, "vectors", may_be_one=True),
            None if labels is None else as_labels(labels),
        )
        first, end = self._native.add(rows, own, bool(replace), as_threads(threads))
        return self._marked(np.arange(first, end, dtype=np.int64))

    def remove(self, ids: ArrayLike | Iterable[int]) -> None:
        """Take rows out of all later searches, given their ids or a boolean for each id up to `next_id`.

        Their ids are never given out again. If one is unknown, or was removed before, nothing changes.
        Where the labels are whole numbers too, bare numbers are refused: pass `ids_of(labels)` or
        `RowNumbers(ids)`.
        """
        self._native.remove(as_ids(ids, "ids", self._native.has_numeric_labels))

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

    def labels_of(self, ids: ArrayLike) -> NDArray[np.object_]:
        """Your own ids of these rows as text, in the shape of `ids`. This reads no other label.

        A row without one goes by its number, and the -1 that pads the results of `search` gives "".
        """
        numbers = np.asarray(ids)
        return np.array(self._native.labels_of(RowNumbers(numbers.ravel())), object).reshape(numbers.shape)

    @property
    def ids(self) -> NDArray[np.int64]:
        """The ids of the rows that have not been removed, in order."""
        return self._marked(self._native.ids())

    def get(
        self, ids: ArrayLike | Iterable[int] | None = None, *, labels: Iterable[object] | None = None
    ) -> NDArray[Any]:
        """The vectors of the rows with these `ids`, which it names as `remove` does, or with these `labels`.

        With neither it gives all rows, in the order of `Index.ids`. bfloat16 comes back as float32.
        """
        if labels is not None and ids is not None:
            raise TypeError("give either ids or labels")
        if ids is None:
            ids = self.ids if labels is None else self.ids_of(labels)
        return self._native.get(as_ids(ids, "ids", self._native.has_numeric_labels))

    def __reduce__(self) -> tuple[Any, tuple[list[bytes]]]:
        """A pickle holds the whole index as its file would, with the changes that have not been saved."""
        with TemporaryDirectory() as directory:
            files = self._native.shard_files()
            if not files:
                files = [pathlib.Path(directory, "index")]
                self.save(files[0], force=True)
            return type(self)._from_files, ([file.read_bytes() for file in files],)

    @classmethod
    def _from_files(cls, contents: list[bytes]) -> Index:
        with TemporaryDirectory() as directory:
            files = [pathlib.Path(directory, f"shard-{place}") for place in range(len(contents))]
            for file, own in zip(files, contents, strict=True):
                file.write_bytes(own)
            return cls.load(files)

    def ids_of(self, labels: Iterable[object]) -> NDArray[np.int64]:
        """The ids of the rows that have these labels, for `remove` and `allow`."""
        if isinstance(labels, RowNumbers):
            raise TypeError("these are row numbers already, and not labels")
        return RowNumbers(self._native.ids_of(as_labels(labels)[0]))

    @property
    def zero_rows(self) -> int:
        """How many rows are all zeros under "cosine". They have ids like any other, and match nothing."""
        return self._native.zero_rows()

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
        radius: ArrayLike | None = None,
        *,
        min_similarity: ArrayLike | None = None,
        sample: ArrayLike | None = None,
        recall: float = DEFAULT_RECALL,
        max_results: int | None = None,
        threads: int | None = None,
    ) -> _native.Calibration:
        """Settle the search for one radius. A build has calibrated the index, so this is seldom needed.

        Given a `sample` of the queries to come, lone queries and small batches take the quicker widths of a
        large batch. The recall of lone queries then holds only if they are like the sample.
        """
        check_counts(max_results=max_results)
        options = _native.Options("auto", recall, max_results, None, None, False, None)
        queries = None if sample is None else as_queries(sample, "sample")
        return self._native.calibrate(
            queries, self._radii(radius, min_similarity), options, as_threads(threads)
        )

    def range_search(
        self,
        queries: ArrayLike,
        radius: ArrayLike | None = None,
        *,
        min_similarity: ArrayLike | None = None,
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

        Under "cosine" and "ip", `min_similarity` may take the place of `radius`.

        `allow` limits the search to some rows, which it names as `remove` does. `inner_radius` leaves the
        ring `inner_radius < distance <= radius`.

        `algorithm` is "auto", or a search of the graph: the paper's "beam", "doubling" or "greedy".
        Those call `build_graph` first.
        """
        given = {
            "recall": recall,
            "calibration": calibration,
            "beam": beam,
            "early_stop_radius": early_stop_radius,
        }
        if restart or any(value is not None for value in given.values()):
            options_given = [(name, value is not None) for name, value in given.items()]
            _native.check_takes(algorithm, [*options_given, ("restart", bool(restart))])
        check_counts(max_results=max_results, beam=beam)
        recall = _recall(recall, calibration)
        options = _native.Options(
            algorithm, recall, max_results, beam, early_stop_radius, bool(restart), calibration
        )
        radii, scope = self._radii(radius, min_similarity), (self._allowed(allow), inner_radius)
        lims, distances, ids = announced(self._search(queries, radii, options, scope, threads))
        return lims, distances, self._marked(ids)

    def search(
        self,
        queries: ArrayLike,
        k: int,
        *,
        recall: float = DEFAULT_RECALL,
        allow: ArrayLike | Iterable[int] | None = None,
        inner_radius: float | None = None,
        threads: int | None = None,
    ) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
        """Find the `k` nearest rows, as FAISS's `(distances, ids)` with a row for each query, nearest first.

        `recall` is the share of them to find, and 1 is exact. If there are fewer, the rest of a row has the
        id -1 and an infinite distance. Under "ip" the distances are negated products. `allow` and
        `inner_radius` are as in `range_search`.
        """
        if not 1 <= k < 2**32:
            raise ValueError(f"k must be at least 1 and below 2**32, but is {k}")
        options = _native.Options("auto", recall, k, None, None, False, None)
        found = self._search(queries, np.inf, options, (self._allowed(allow), inner_radius), threads)
        distances, ids = as_nearest(found, k)
        return distances, self._marked(ids)

    def count(
        self,
        queries: ArrayLike,
        radius: ArrayLike | None = None,
        *,
        min_similarity: ArrayLike | None = None,
        recall: float = DEFAULT_RECALL,
        allow: ArrayLike | Iterable[int] | None = None,
        inner_radius: float | None = None,
        threads: int | None = None,
    ) -> NDArray[np.int64]:
        """How many matches `range_search` would give each query. They need not fit in memory together."""
        options = _native.Options("auto", recall, None, None, None, False, None)
        blocks = in_blocks(queries, self._radii(radius, min_similarity))
        scope, pool = (self._allowed(allow), inner_radius), as_threads(threads)
        return np.concatenate([self._native.count(*block, options, scope, pool) for block in blocks])

    def range_search_with_estimate(
        self,
        queries: ArrayLike,
        radius: ArrayLike | None = None,
        *,
        min_similarity: ArrayLike | None = None,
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
        found, ((pooled, per_query), exact, cautious, widened, audited) = self._native.search_with_estimate(
            rows, self._radii(radius, min_similarity), options, scope, as_threads(threads)
        )
        estimate = RecallEstimate(Estimate(*pooled), Estimate(*per_query), exact, cautious, widened, audited)
        lims, distances, ids = announced(found)
        return (lims, distances, self._marked(ids)), estimate

    def _search(
        self, queries: ArrayLike, radii: Radii, options: _native.Options, scope: Scope, threads: int | None
    ) -> Found:
        pool = as_threads(threads)
        if not is_sparse(queries):
            return self._native.search(as_queries(queries), radii, options, scope, pool)
        return joined(self._native.search(*own, options, scope, pool) for own in in_blocks(queries, radii))

    def _as_matrix(self) -> Matrix:
        """All rows, with what they lost when they were stored."""
        rows = self.get()
        return rows if rows.dtype == np.float64 else as_matrix(rows, "the index")[0], self._native.source()

    def _allowed(self, allow: ArrayLike | Iterable[int] | None) -> NDArray[Any] | None:
        return None if allow is None else as_ids(allow, "allow", self._native.has_numeric_labels)

    def _marked(self, ids: NDArray[np.int64]) -> NDArray[np.int64]:
        """Row numbers that `remove` and `allow` take back, whatever the labels are."""
        return ids.view(RowNumbers) if self._native.has_labels() else ids

    def _radii(self, radius: ArrayLike | None, min_similarity: ArrayLike | None) -> Radii:
        return as_radii(radius, min_similarity, "" if min_similarity is None else self.metric)
