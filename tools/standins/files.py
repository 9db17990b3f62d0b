"""Writing vectors, and keeping slow work so that an interrupted maker resumes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

QUERY_ROWS = 10_000
# With further queries, which are not measured and from which the early-stop radius is chosen.
ALL_QUERY_ROWS = 15_000
# Where only a few queries in 100 have a match, 20,000 are held out: past 10,000, and past 100,000.
RARE_QUERY_ROWS = 30_000
LARGE_QUERY_ROWS = 120_000


def write_bin(path: Path, rows: Array) -> None:
    """Write under a temporary name first, so that a partial file is never taken for a whole one."""
    partial = path.with_name(path.name + ".partial")
    with partial.open("wb") as file:
        np.array(rows.shape, dtype="<u4").tofile(file)
        np.ascontiguousarray(rows).tofile(file)
    partial.replace(path)
    print(f"{path}: {rows.shape[0]} x {rows.shape[1]}", flush=True)


def write_floats(out: Path, name: str, base: Array, queries: Array) -> None:
    write_bin(out / f"{name}.base.fbin", base.astype("<f4"))
    write_bin(out / f"{name}.query.fbin", queries.astype("<f4"))


def in_blocks(directory: Path, blocks: int, make: Callable[[int], Array]) -> Array:
    """The rows of all the blocks. Each is stored in `directory` once made, and is not made again."""
    directory.mkdir(parents=True, exist_ok=True)
    paths = [directory / f"{block}-of-{blocks}.npy" for block in range(blocks)]
    for block, path in enumerate(paths):
        if not path.exists():
            partial = path.with_suffix(".partial.npy")
            np.save(partial, make(block))
            partial.replace(path)
            print(f"{directory.name}: block {block + 1} of {blocks}", flush=True)
    return np.vstack([np.load(path) for path in paths])
