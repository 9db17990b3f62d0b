from os import PathLike
from typing import final

import numpy as np
from numpy.typing import NDArray

from ._arguments import Matrix
from ._results import Found

__version__: str

@final
class Calibration:
    @staticmethod
    def load(path: str | PathLike[str]) -> Calibration: ...
    def save(self, path: str | PathLike[str]) -> None: ...
    @property
    def recall(self) -> float: ...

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
        labels: list[str] | None,
        threads: int,
    ) -> Index: ...
    @staticmethod
    def read(paths: list[str | PathLike[str]], load: bool, verify: bool, one_at_a_time: bool) -> Index: ...
    def is_shard(self) -> bool: ...
    def has_graph(self) -> bool: ...
    def build_graph(self, threads: int) -> None: ...
    def export_graph(self, path: str | PathLike[str], format: str) -> None: ...
    def save(self, path: str | PathLike[str]) -> None: ...
    def describe(self) -> tuple[int, int, str, int]: ...
    def add(self, rows: Matrix, labels: list[str] | None, threads: int) -> tuple[int, int]: ...
    def remove(self, ids: NDArray[np.int64], is_mask: bool) -> None: ...
    def compact(self, threads: int) -> None: ...
    def labels(self) -> list[str] | None: ...
    def find_labels(self, labels: list[str]) -> list[list[int]]: ...
    def calibrate(
        self, sample: Matrix | None, radius: float | NDArray[np.float64], options: Options, threads: int
    ) -> Calibration: ...
    def search(
        self,
        queries: Matrix,
        radius: float | NDArray[np.float64],
        options: Options,
        scope: tuple[NDArray[np.int64] | None, float | None],
        threads: int,
    ) -> Found: ...
    def search_with_estimate(
        self,
        queries: Matrix,
        radius: float | NDArray[np.float64],
        options: Options,
        scope: tuple[NDArray[np.int64] | None, float | None],
        threads: int,
    ) -> tuple[Found, tuple[list[tuple[float, float, float]], bool, bool, bool]]: ...

def dedup(
    base: Matrix,
    reference: Matrix | None,
    metric: str,
    radius: float,
    options: tuple[str, NDArray[np.float64] | None, float],
    threads: int,
) -> tuple[
    NDArray[np.int64], NDArray[np.int64], NDArray[np.float32], NDArray[np.bool_], int, list[tuple[int, float]]
]: ...
def exact_search(
    base: Matrix,
    queries: Matrix,
    metric: str,
    radius: float | NDArray[np.float64],
    max_results: int | None,
    threads: int,
) -> Found: ...
def suggest_radius(base: Matrix, queries: Matrix | None, metric: str, threads: int) -> str: ...
