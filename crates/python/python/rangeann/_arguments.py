"""Turns what users pass into what the native module takes, copying only when it must."""

from collections.abc import Iterable
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Metric = Literal["sqeuclidean", "euclidean", "ip", "cosine"]
Path = str | PathLike[str]

MAX_THREADS = 4096
KEPT = tuple(map(np.dtype, ["float32", "uint8", "int8"]))


def as_matrix(vectors: ArrayLike, name: str) -> NDArray[Any]:
    """The same memory if it holds rows of float32, uint8 or int8 in order, and otherwise a copy."""
    if type(vectors) is np.ndarray and vectors.ndim == 2 and vectors.dtype in KEPT and vectors.flags.carray:
        return vectors
    if np.ma.is_masked(vectors):
        raise ValueError(f"{name} has masked values; fill them or remove their rows")
    array = np.asarray(vectors)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must be a dense array of real numbers, but holds {array.dtype}")
    if array.ndim != 2:
        raise ValueError(f"{name} must have a row for each vector, but its shape is {array.shape}")
    dtype = array.dtype if array.dtype in KEPT else np.float32
    # A value too large for float32 becomes infinite, and the engine names its row.
    with np.errstate(over="ignore"):
        return np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED"])


def as_radii(radius: ArrayLike) -> float | NDArray[np.float64]:
    radii = np.asarray(radius)
    if radii.dtype.kind not in "fiu" or radii.ndim > 1:
        raise TypeError("radius must be a number, or a list with a number for each query")
    return float(radii) if radii.ndim == 0 else np.require(radii, np.float64, ["C_CONTIGUOUS", "ALIGNED"])


def as_paths(paths: Path | Iterable[Path]) -> list[Path]:
    return [paths] if isinstance(paths, str | bytes | PathLike) else list(paths)


def as_threads(threads: int | None) -> int:
    if threads is not None and not 1 <= threads <= MAX_THREADS:
        raise ValueError(f"threads must be 1 to {MAX_THREADS}, or None for all cores, but is {threads}")
    return threads or 0


def check_counts(**counts: int | None) -> None:
    for name, count in counts.items():
        if count is not None and not 0 <= count < 2**64:
            raise ValueError(f"{name} cannot be {count}")
