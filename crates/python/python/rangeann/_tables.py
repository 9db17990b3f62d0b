"""Finds the vectors in a table of pandas, Arrow or Polars, by the rule that the command has for files."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native

# A column of the table, and the keys that lead to one field of it if it holds dicts.
Leaf = tuple[Any, tuple[Any, ...]]


def is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas's NA is neither equal to itself nor unequal.
        return True


def as_array(values: Any) -> NDArray[Any]:
    """NumPy has no bfloat16, so a tensor or an array of that becomes float32, which holds it exactly."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        values = values.float() if "bfloat16" in str(values.dtype) else values
    array = np.asarray(values)
    return array.astype(np.float32) if array.dtype.name == "bfloat16" else array


def columns_of(table: Any) -> list[tuple[str, Any]] | None:
    """Nothing, if it is no table."""
    if hasattr(table, "iloc") and table.ndim == 2:
        return [(str(name), column) for name, column in table.items()]
    if hasattr(table, "get_columns"):
        return [(column.name, column) for column in table.get_columns()]
    names = getattr(table, "column_names", None) or getattr(getattr(table, "dtype", None), "names", None)
    return [(name, table[name]) for name in names] if names else None


def values_of(column: Any, rows: int | None = None) -> NDArray[Any]:
    """The first `rows` of a column, or all."""
    column = getattr(column, "iloc", column)[:rows]
    # Polars would make a matrix of a struct, and pyarrow finds nulls in a list view that was sliced.
    if "Struct(" in str(getattr(column, "dtype", "")):
        column = column.to_list()
    elif "list_view" in str(getattr(column, "type", "")):
        column = column.to_pylist()
    if isinstance(column, list):
        return np.fromiter(column, object)
    return as_array(column)


def as_cell(value: Any, keys: tuple[Any, ...] = ()) -> Any:
    """The field of `value` that `keys` lead to, in the few types that the native half takes.

    Numbers in a list become an array of float64 or int64. A list of one other thing stands for that, and of
    several for a tuple of their count.
    """
    if isinstance(value, Mapping):
        return as_cell(value.get(keys[0]), keys[1:]) if keys else value
    if isinstance(value, str | bytes):
        return value
    if isinstance(value, bytearray | memoryview):
        return bytes(value)
    if not hasattr(value, "__len__"):
        if is_missing(value):
            return None
        value = value.item() if isinstance(value, np.number) else value
        # Anything else, such as a date, is neither a number nor a vector.
        return value if isinstance(value, int | float) else False
    if isinstance(value, set | frozenset) or len(value) == 0:
        return None
    if (
        not hasattr(next(iter(value)), "__len__")
        or getattr(value, "ndim", None) == 1
        and value.dtype != object
    ):
        array = as_array(value)
        if array.dtype.kind in "fiu":
            return array.astype(np.float64 if array.dtype.kind == "f" else np.int64)
        return None
    return as_cell(next(iter(value)), keys) if len(value) == 1 else (len(value),)


def is_encoded(values: NDArray[Any]) -> bool:
    """Whether the first of some cells holds text, bytes or dicts, or lists of those, and not just numbers."""
    first = next((value for value in values if hasattr(value, "__len__")), None)
    while isinstance(first, list | tuple) and first:
        first = first[0]
    is_nested = isinstance(first, np.ndarray) and first.dtype == object
    return is_nested or isinstance(first, str | bytes | bytearray | memoryview | Mapping)


def leaves_of(
    name: str, column: Any, keys: tuple[Any, ...] = ()
) -> Iterator[tuple[str, Leaf, list[Any] | None]]:
    """The column or its fields, each with its first cells unless they are of a type of floats."""
    values = values_of(column, _native.Choice.SAMPLE_ROWS)
    if values.dtype.kind == "f" and values.ndim == 1:
        yield name, (column, keys), None
        return
    cells = [as_cell(value, keys) for value in values]
    if all(cell is None for cell in cells):
        later = (cell for cell in cells_of(values_of(column), keys) if cell is not None)
        cells = list(islice(later, _native.Choice.SAMPLE_ROWS))
    fields = dict.fromkeys(key for cell in cells if isinstance(cell, Mapping) for key in cell)
    for key in fields:
        yield from leaves_of(f"{name}.{key}", column, (*keys, key))
    if not fields:
        yield name, (column, keys), cells


def read_table(columns: Iterable[tuple[str, Any]], name: str) -> tuple[NDArray[Any], list[str] | None]:
    """The vectors, with their loose columns."""
    names, leaves, samples = zip(*(leaf for column in columns for leaf in leaves_of(*column)), strict=True)
    try:
        choice = _native.Choice(list(names), list(samples))
        chosen = [(values_of(leaves[at][0]), leaves[at][1]) for at in choice.places]
        if choice.are_coordinates and all(values.dtype.kind in "fiu" for values, _ in chosen):
            return np.stack([values for values, _ in chosen]).T, choice.loose
        # A plain column of lists is stacked as it is, which keeps its type.
        if len(chosen) == 1 and not choice.are_coordinates and not is_encoded(chosen[0][0]):
            return chosen[0][0], None
        return choice.read(zip(*(cells_of(*leaf) for leaf in chosen), strict=True)), choice.loose
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def cells_of(values: NDArray[Any], keys: tuple[Any, ...]) -> Iterator[Any]:
    return (as_cell(value, keys) for value in values)
