from os import PathLike
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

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
        base: NDArray[Any],
        metric: str,
        seed: int,
        graph: tuple[int | None, int | None, float | None, bool, bool],
        threads: int,
    ) -> Index: ...
    @staticmethod
    def read(paths: list[str | PathLike[str]], load: bool, verify: bool, one_at_a_time: bool) -> Index: ...
    def has_graph(self) -> bool: ...
    def build_graph(self, threads: int) -> None: ...
    def export_graph(self, path: str | PathLike[str], format: str) -> None: ...
    def save(self, path: str | PathLike[str]) -> None: ...
    def describe(self) -> tuple[int, int, str]: ...
    def calibrate(
        self, sample: NDArray[Any] | None, radius: float | NDArray[np.float64], options: Options, threads: int
    ) -> Calibration: ...
    def search(
        self, queries: NDArray[Any], radius: float | NDArray[np.float64], options: Options, threads: int
    ) -> Found: ...

def dedup(
    base: NDArray[Any], metric: str, radius: float, recall: float, threads: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
def exact_search(
    base: NDArray[Any],
    queries: NDArray[Any],
    metric: str,
    radius: float | NDArray[np.float64],
    max_results: int | None,
    threads: int,
) -> Found: ...
def suggest_radius(base: NDArray[Any], queries: NDArray[Any] | None, metric: str, threads: int) -> str: ...
