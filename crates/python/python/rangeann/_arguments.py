"""Turns what users pass into what the native module takes, copying only when it must."""

from collections.abc import Iterable, Iterator
from functools import partial
from numbers import Real
from os import PathLike
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._tables import as_array, columns_of, is_encoded, read_table, values_of

Metric = Literal["sqeuclidean", "euclidean", "ip", "cosine", "hamming"]
Path = str | PathLike[str]
Radii = float | NDArray[np.float64]

# The vectors, and what is known of the values that they were made from.
Matrix = tuple[NDArray[Any] | tuple[Any, ...], _native.Source | None]

MAX_THREADS = 4096
SAMPLE_VALUES = 1 << 19
# Sparse queries are made dense so many values at a time.
BLOCK_VALUES = 1 << 25
LAYOUT: tuple[Literal["C_CONTIGUOUS"], Literal["ALIGNED"]] = ("C_CONTIGUOUS", "ALIGNED")
KEPT = tuple(map(np.dtype, ["float32", "uint8", "int8"]))
# An empty list or table, which has no dimension. The engine compares none where there are no rows.
NO_ROWS = np.empty((0, 1), np.float32)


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
    return np.stack(
        [row if type(row) is np.ndarray and row.dtype.kind == "f" else as_array(row) for row in rows]
    )


def unwrapped(vectors: Any, name: str) -> tuple[NDArray[Any], list[str] | None]:
    """The vectors of a table or of a column, as `read_table` gives them, or else an array as it is."""
    if (columns := columns_of(vectors)) is not None:
        return read_table(columns, name) if len(vectors) and columns else (np.empty(0), None)
    is_list = isinstance(vectors, list | tuple)
    # NumPy would cut the zeros off the end of packed bytes.
    if is_list and any(isinstance(row, bytes) or hasattr(row, "detach") for row in vectors[:1]):
        array = np.fromiter(vectors, object, len(vectors))
    else:
        try:
            array = as_array(vectors) if is_list or not hasattr(vectors, "to_list") else values_of(vectors)
        except ValueError:
            if not is_list:
                raise
            array = np.fromiter(vectors, object, len(vectors))
    # A list of one dict or text in each row comes as a further axis.
    array = array[:, 0] if array.dtype.kind in "OU" and array.shape[1:] == (1,) else array
    if array.ndim == 1 and array.dtype.kind in "OU" and is_encoded(array):
        return read_table([(name, array)], name)
    return array, None


def as_rows(array: NDArray[Any], name: str, *, may_be_one: bool) -> NDArray[Any]:
    """Two axes of real numbers. Further axes of length 1 mean nothing."""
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


def is_row_of_frame(vectors: Any) -> bool:
    if not hasattr(vectors, "to_frame") or not hasattr(vectors, "iloc") or vectors.empty:
        return False
    return isinstance(vectors.index[0], str) and any(isinstance(value, Real) for value in vectors)


def is_sparse(vectors: Any) -> bool:
    return hasattr(vectors, "tocsr") and hasattr(vectors, "nnz")


def as_sparse(vectors: Any, name: str) -> Matrix:
    rows = (vectors.reshape(1, -1) if vectors.ndim == 1 else vectors).tocsr()
    if rows.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, but holds {rows.dtype}")
    indices = (np.require(own, np.int64, LAYOUT) for own in (rows.indptr, rows.indices))
    parts = (*indices, np.require(rows.data, np.float64, LAYOUT), rows.shape[1])
    if not is_wide(rows.dtype) or not rows.nnz:
        return (*parts, False), None
    sample = rows[:: 1 + rows.shape[0] * rows.shape[1] // SAMPLE_VALUES].toarray()
    wide = (np.require(sample, np.float64, LAYOUT), lambda: (*parts, True))
    return (*parts, False), _native.Source(wide, None)


def is_wide(kind: np.dtype[Any]) -> bool:
    """Whether float32 may round it."""
    return kind.itemsize > (4 if kind.kind == "f" else 2)


def as_matrix(vectors: ArrayLike, name: str, *, may_be_one: bool = False) -> Matrix:
    """The same memory if it holds rows of float32, uint8 or int8 in order, and otherwise a copy."""
    if (
        type(vectors) is np.ndarray
        and vectors.ndim == 2
        and vectors.dtype in KEPT
        and vectors.flags.carray
        and vectors.size
    ):
        return vectors, None
    if is_sparse(vectors):
        return as_sparse(vectors, name)
    if np.ma.is_masked(vectors):
        raise ValueError(f"{name} has masked values; fill them or remove their rows")
    # A row of a DataFrame has the names of its columns as its index.
    if may_be_one and is_row_of_frame(vectors):
        vectors = cast(Any, vectors).to_frame().T.infer_objects()
    array, columns = unwrapped(vectors, name)
    if array.shape in ((0,), (0, 0)):
        return NO_ROWS, None
    array = as_rows(array, name, may_be_one=may_be_one)
    # The native half takes the bits of float16 as uint16, and those of bfloat16 as int16.
    if array.dtype.name == "float16":
        return np.require(array, np.float16, LAYOUT).view(np.uint16), _native.Source(None, columns)
    if "bfloat16" in str(getattr(vectors, "dtype", "")):
        return (np.require(array, np.float32, LAYOUT).view(np.int32) >> 16).astype(np.int16), None
    # A value too large for float32 becomes infinite, and the engine names its row.
    with np.errstate(over="ignore"):
        as_doubles = partial(np.require, dtype=np.float64, requirements=LAYOUT)
        sample = array[:: 1 + array.size // SAMPLE_VALUES]
        wide = (as_doubles(sample), partial(as_doubles, array)) if is_wide(array.dtype) else None
        rounded = np.require(array, array.dtype if array.dtype in KEPT else np.float32, LAYOUT)
    return rounded, _native.Source(wide, columns)


def as_queries(queries: ArrayLike, name: str = "queries") -> Matrix:
    """The same, where one axis is one query."""
    return as_matrix(queries, name, may_be_one=True)


def in_blocks(queries: Any, radii: Radii) -> Iterator[tuple[Matrix, Radii]]:
    """All the queries with their radii, or sparse ones in blocks that fit in memory once they are dense."""
    if not is_sparse(queries) or queries.ndim == 1 or np.shape(radii) not in ((), queries.shape[:1]):
        yield as_queries(queries), radii
        return
    rows, size = queries.tocsr(), max(1, BLOCK_VALUES // max(1, queries.shape[1]))
    for first in range(0, max(1, rows.shape[0]), size):
        block = slice(first, first + size)
        yield as_queries(rows[block]), radii if isinstance(radii, float) else radii[block]


def as_radii(radius: ArrayLike | None, min_similarity: ArrayLike | None, metric: str) -> Radii:
    if (radius is None) == (min_similarity is None):
        raise TypeError("give either radius or min_similarity")
    radii = np.asarray(min_similarity if radius is None else radius)
    if radii.dtype.kind not in "fiu" or radii.ndim > 1:
        name = "min_similarity" if radius is None else "radius"
        raise TypeError(f"{name} must be a number, or a list with a number for each query")
    if radius is None:
        radii = np.vectorize(partial(_native.radius_for_similarity, metric), [float])(radii)
    return float(radii) if radii.ndim == 0 else np.require(radii, np.float64, LAYOUT)


def as_radius(radius: float | None, min_similarity: float | None, metric: str) -> float:
    """The same, where all rows have one."""
    radii = as_radii(radius, min_similarity, metric)
    if not isinstance(radii, float):
        raise TypeError("this takes one radius for all rows")
    return radii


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
