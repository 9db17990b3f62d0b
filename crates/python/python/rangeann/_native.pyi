from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, final

import numpy as np
from numpy.typing import NDArray

from ._arguments import Matrix
from ._results import Found

__version__: str
_Pairs = tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float32]]

@final
class Calibration:
    @staticmethod
    def load(path: str | PathLike[str]) -> Calibration: ...
    def save(self, path: str | PathLike[str]) -> None: ...
    @property
    def recall(self) -> float: ...

@final
class Source:
    def __new__(
        cls, wide: tuple[NDArray[np.float64], Callable[[], Any]] | None, columns: list[str] | None
    ) -> Source: ...

@final
class Choice:
    SAMPLE_ROWS: ClassVar[int]
    def __new__(cls, names: list[str], samples: list[list[Any] | None]) -> Choice: ...
    @property
    def places(self) -> list[int]: ...
    @property
    def are_coordinates(self) -> bool: ...
    @property
    def loose(self) -> list[str] | None: ...
    def read(self, rows: Iterable[tuple[Any, ...]]) -> NDArray[Any]: ...

@final
class Options:
    def __new__(
        cls,
        algorithm: str,
        recall: float,
        max_results: int | None,
        beam: int | None,
        early_stop_radius: float | None,
        restart: bool,
        calibration: Calibration | None,
    ) -> Options: ...

@final
class Index:
    def __new__(
        cls,
        base: Matrix,
        metric: str,
        seed: int,
        graph: tuple[int | None, int | None, float | None, bool, bool],
        labels: tuple[list[str], bool] | None,
        threads: int,
    ) -> Index: ...
    @staticmethod
    def read(paths: list[str | PathLike[str]], load: bool, verify: bool, one_at_a_time: bool) -> Index: ...
    def has_graph(self) -> bool: ...
    def build_graph(self, threads: int) -> None: ...
    def export_graph(self, path: str | PathLike[str], format: str) -> None: ...
    def save(self, path: str | PathLike[str], force: bool) -> None: ...
    def describe(self) -> tuple[int, int, str, int]: ...
    def add(
        self, rows: Matrix, labels: tuple[list[str], bool] | None, replace: bool, threads: int
    ) -> tuple[int, int]: ...
    def remove(self, ids: NDArray[np.int64 | np.bool_]) -> None: ...
    def compact(self, threads: int) -> None: ...
    def labels(self) -> list[str] | None: ...
    def ids_of(self, labels: list[str]) -> list[int]: ...
    def labels_of(self, ids: NDArray[np.int64]) -> list[str]: ...
    def ids(self) -> NDArray[np.int64]: ...
    def get(self, ids: NDArray[np.int64 | np.bool_]) -> NDArray[Any]: ...
    def source(self) -> Source: ...
    def shard_files(self) -> list[Path]: ...
    def has_labels(self) -> bool: ...
    def has_numeric_labels(self) -> bool: ...
    def zero_rows(self) -> int: ...
    def calibrate(
        self, sample: Matrix | None, radius: float | NDArray[np.float64], options: Options, threads: int
    ) -> Calibration: ...
    def search(
        self,
        queries: Matrix,
        radius: float | NDArray[np.float64],
        options: Options,
        scope: tuple[NDArray[np.int64 | np.bool_] | None, float | None],
        threads: int,
    ) -> Found: ...
    def count(
        self,
        queries: Matrix,
        radius: float | NDArray[np.float64],
        options: Options,
        scope: tuple[NDArray[np.int64 | np.bool_] | None, float | None],
        threads: int,
    ) -> NDArray[np.int64]: ...
    def search_with_estimate(
        self,
        queries: Matrix,
        radius: float | NDArray[np.float64],
        options: Options,
        scope: tuple[NDArray[np.int64 | np.bool_] | None, float | None],
        threads: int,
    ) -> tuple[Found, tuple[list[tuple[float, float, float]], bool, bool, bool, int]]: ...

def as_label(value: float | bytes, row: int) -> str: ...
def check_takes(algorithm: str, options: list[tuple[str, bool]]) -> None: ...
def radius_for_similarity(metric: str, similarity: float) -> float: ...
def dedup(
    base: Matrix,
    reference: Matrix | None,
    metric: str,
    radius: float,
    options: tuple[str, NDArray[np.float64] | None, NDArray[np.uint32] | None, float, bool],
    threads: int,
) -> tuple[_Pairs, NDArray[np.bool_], int, list[tuple[int, float]], int, _Pairs | None]: ...
def exact_search(
    base: Matrix,
    queries: Matrix,
    metric: str,
    radius: float | NDArray[np.float64],
    max_results: int | None,
    threads: int,
) -> Found: ...
def suggest_radius(base: Matrix, queries: Matrix | None, metric: str, threads: int) -> str: ...
