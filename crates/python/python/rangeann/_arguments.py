"""Turns what users pass into what the native module takes, copying only when it must."""

from collections.abc import Iterable
from os import PathLike
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Metric = Literal["sqeuclidean", "euclidean", "ip", "cosine"]
Path = str | PathLike[str]

# The vectors, and if they were wider than float32, some of their rows as they were.
Matrix = tuple[NDArray[Any], NDArray[np.float64] | None]

MAX_THREADS = 4096
SAMPLE_VALUES = 1 << 19
LAYOUT: tuple[Literal["C_CONTIGUOUS"], Literal["ALIGNED"]] = ("C_CONTIGUOUS", "ALIGNED")
KEPT = tuple(map(np.dtype, ["float32", "uint8", "int8"]))


def stacked(rows: NDArray[np.object_], name: str) -> NDArray[Any]:
    """A column of lists or arrays, as pandas and Arrow hold embeddings."""
    shape = next((np.shape(row) for row in rows if np.ndim(row) > 0), None)
    if shape is None:
        return rows
    for at, row in enumerate(rows):
        if np.ndim(row) == 0 or np.size(row) == 0:
            raise ValueError(
                f"{name}: row {at} (counting from 0) has no vector; remove that row or fill it in"
            )
        if np.shape(row) != shape:
            raise ValueError(f"{name}: row {at} has the shape {np.shape(row)}, but another has {shape}")
    return np.stack(list(rows))


def as_rows(vectors: ArrayLike, name: str, *, may_be_one: bool) -> NDArray[Any]:
    """Two axes of real numbers. Further axes of length 1 mean nothing."""
    if np.ma.is_masked(vectors):
        raise ValueError(f"{name} has masked values; fill them or remove their rows")
    try:
        array = np.asarray(vectors)
    except ValueError:
        if not isinstance(vectors, list | tuple):
            raise
        array = np.fromiter(vectors, object, len(vectors))
    if array.dtype == object and array.ndim == 1:
        array = stacked(array, name)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must be a dense array of real numbers, but holds {array.dtype}")
    shape = array.shape
    while array.ndim > 2 and 1 in array.shape:
        array = array.squeeze(array.ndim - 1 - array.shape[::-1].index(1))
    if array.ndim == 1 and may_be_one:
        return array[None]
    if array.ndim != 2:
        raise ValueError(f"{name} must have a row for each vector, but its shape is {shape}")
    return array


def as_matrix(vectors: ArrayLike, name: str, *, may_be_one: bool = False) -> Matrix:
    """The same memory if it holds rows of float32, uint8 or int8 in order, and otherwise a copy."""
    if type(vectors) is np.ndarray and vectors.ndim == 2 and vectors.dtype in KEPT and vectors.flags.carray:
        return vectors, None
    array = as_rows(vectors, name, may_be_one=may_be_one)
    is_wide = array.itemsize > (4 if array.dtype.kind == "f" else 2)
    # A value too large for float32 becomes infinite, and the engine names its row.
    with np.errstate(over="ignore"):
        sample = (
            np.require(array[:: 1 + array.size // SAMPLE_VALUES], np.float64, LAYOUT) if is_wide else None
        )
        return np.require(array, array.dtype if array.dtype in KEPT else np.float32, LAYOUT), sample


def as_queries(queries: ArrayLike, name: str = "queries") -> Matrix:
    """The same, where one axis is one query."""
    return as_matrix(queries, name, may_be_one=True)


def as_radii(radius: ArrayLike) -> float | NDArray[np.float64]:
    radii = np.asarray(radius)
    if radii.dtype.kind not in "fiu" or radii.ndim > 1:
        raise TypeError("radius must be a number, or a list with a number for each query")
    return float(radii) if radii.ndim == 0 else np.require(radii, np.float64, LAYOUT)


def as_ids(
    ids: ArrayLike | Iterable[int], name: str, next_id: int, is_shard: bool = False
) -> tuple[NDArray[np.int64], bool]:
    """Some ids, and whether they came as a boolean for each id that has been given out.

    One shard by itself also takes booleans for the ids of the later ones.
    """
    array = np.asarray(ids)
    if array.dtype == object and array.ndim == 0 and isinstance(ids, Iterable):
        array = np.array(list(ids))
    if array.ndim > 1 or (array.size and array.dtype.kind not in "iub"):
        raise TypeError(f"{name} must be a list of ids or of booleans; Index.ids_of gives the ids of labels")
    if array.dtype == bool:
        if array.ndim == 0 or array.size < next_id or (array.size > next_id and not is_shard):
            raise ValueError(
                f"{name} has {array.size} booleans, but needs one for each of the {next_id} ids so far"
            )
        return np.flatnonzero(array).astype(np.int64, copy=False), True
    if array.size == next_id > 2 and array.min() >= 0 and array.max() <= 1:
        raise ValueError(
            f"{name} has a 0 or a 1 for each row, which would name only rows 0 and 1; pass booleans"
        )
    if array.dtype == np.uint64 and array.size and array.max() >= 2**63:
        raise ValueError(f"the id {array.max()} is unknown")
    return np.require(array.ravel(), np.int64, LAYOUT), False


def as_labels(labels: Iterable[object]) -> list[str]:
    """Each as text, which is how the command line has them."""
    if isinstance(labels, str | bytes):
        raise TypeError("labels must be a list, even if there is only one")
    texts = []
    for row, label in enumerate(labels):
        texts.append(str(label))
        if texts[-1] in (("",) if isinstance(label, str) else ("None", "nan", "<NA>", "NaT")):
            raise ValueError(f"label {row} (counting from 0) is missing; each row needs one")
    return texts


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
