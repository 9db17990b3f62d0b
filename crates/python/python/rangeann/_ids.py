"""The two kinds of id: row numbers, and the user's own labels."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import LAYOUT
from ._tables import as_array, is_missing


class RowNumbers(np.ndarray[Any, np.dtype[np.int64]]):
    """An array of numbers that are known to be row numbers, and not labels.

    Where an index has labels that are whole numbers, `remove` and `allow` take only these. `Index.ids_of`,
    `Index.add` and searches return them, their slices stay so, and `RowNumbers([3, 17])` makes some.
    """

    def __new__(cls, ids: ArrayLike | Iterable[int]) -> "RowNumbers":
        array = _as_numbers(ids, "ids")
        if array.dtype == bool:
            raise TypeError("RowNumbers takes numbers, and a mask of booleans needs none")
        return array.view(cls)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from row numbers, such as `ids + 1000`, may be labels."""
        return array.view(np.ndarray)[()]


def _as_numbers(ids: ArrayLike | Iterable[int], name: str) -> NDArray[Any]:
    array = as_array(ids)
    if array.dtype == object and array.ndim == 0 and isinstance(ids, Iterable):
        array = np.array(list(ids))
    if array.ndim > 1 or (array.size and array.dtype.kind not in "iub"):
        raise TypeError(f"{name} must be a list of ids or of booleans; Index.ids_of gives the ids of labels")
    if array.dtype == np.uint64 and array.size and array.max() >= 2**63:
        raise ValueError(f"the id {array.max()} is unknown")
    return np.require(array.ravel(), bool if array.dtype == bool else np.int64, LAYOUT)


def as_ids(ids: ArrayLike | Iterable[int], name: str, has_numeric_labels: Callable[[], bool]) -> NDArray[Any]:
    """Row numbers as int64, or a boolean for each."""
    array = _as_numbers(ids, name)
    if array.size and array.dtype != bool and not isinstance(ids, RowNumbers) and has_numeric_labels():
        raise ValueError(
            f"the labels of this index are whole numbers, so {name} could be labels or row numbers; pass "
            "index.ids_of(...) for labels, or rangeann.RowNumbers(...) for row numbers"
        )
    return array


def as_labels(labels: Iterable[object]) -> tuple[list[str], bool]:
    """Each as text, which is how the command line has them, and whether some were given as text."""
    if isinstance(labels, str | bytes):
        raise TypeError("labels must be a list, even if there is only one")
    if hasattr(labels, "detach"):
        labels = as_array(labels)
    given = [label.as_py() if hasattr(label, "as_py") else label for label in labels]
    are_text = any(isinstance(label, str | bytes) for label in given)
    return [_as_label(label, row) for row, label in enumerate(given)], are_text


def _as_label(label: Any, row: int) -> str:
    if type(label) is int or (isinstance(label, str) and label):
        return str(label)
    if hasattr(label, "shape") and not isinstance(label, np.datetime64 | np.timedelta64):
        if np.prod(label.shape) != 1:
            raise TypeError(f"label {row} (counting from 0) is an array; each row takes one value")
        label = label.item()
    if is_missing(label) or label in ("", b""):
        raise ValueError(f"label {row} (counting from 0) is missing; each row needs one")
    if isinstance(label, bytes | bytearray | memoryview):
        return _native.as_label(bytes(label), row)
    return _native.as_label(label, row) if isinstance(label, float) and label.is_integer() else str(label)
