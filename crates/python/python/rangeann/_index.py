from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

from numpy.typing import ArrayLike

from . import _native
from ._arguments import Metric, Path, as_matrix, as_paths, as_radii, as_threads, check_counts
from ._results import Results, announced

DEFAULT_RECALL = 0.99


class Index:
    """Vectors arranged for range search. Any number of threads may search one index."""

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
        threads: int | None = None,
    ) -> Index:
        """Index the rows of `vectors`. Types other than uint8 and int8 are stored as float32.

        The default search needs no graph, so that is left until a search asks for it. It is built now if
        `with_graph` or `plain` is set, or if `degree` (64), `build_beam` (128) or `alpha` (1.15) is given.
        """
        check_counts(degree=degree, build_beam=build_beam, seed=seed)
        graph = (degree, build_beam, alpha, bool(plain), bool(with_graph))
        return cls(_native.Index(as_matrix(vectors, "vectors"), metric, seed, graph, as_threads(threads)))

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
        """Write the index, vectors included, to one file that the command line and Rust also read."""
        self._native.save(path)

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
        queries = None if sample is None else as_matrix(sample, "sample")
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
        beam: int | None = None,
        early_stop_radius: float | None = None,
        restart: bool = False,
        threads: int | None = None,
    ) -> Results:
        """Find the rows with `distance <= radius`, as FAISS's `(lims, distances, ids)`.

        The matches of query `i` are `ids[lims[i]:lims[i + 1]]`, nearest first. `radius` is one number,
        or one for each query. `recall` is that of `calibration`, or else 0.99, and 1 is exact. Unlike
        in FAISS the boundary is included, and under "ip" distances and radii are negated products.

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
        if recall is None:
            recall = calibration.recall if calibration else DEFAULT_RECALL
        options = _native.Options(
            algorithm, recall, max_results, beam, early_stop_radius, bool(restart), calibration
        )
        rows = as_matrix(queries, "queries")
        return announced(self._native.search(rows, as_radii(radius), options, as_threads(threads)))
