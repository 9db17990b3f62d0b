"""What the adapters of all libraries share.

Each imports its library, and NumPy, only when it is called. The environment must be set up before that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
    # The number of results of each query, and all their ids.
    Results = tuple[Array, Array]

Request = dict[str, Any]
Setting = dict[str, Any]

TRAINING_ROWS_PER_CELL = 50
BLOCK_BYTES = 64 << 20
# A hit is an id and a distance, in FAISS's buffers, its result and our copy.
BYTES_PER_HIT = 48


@dataclass
class Searcher:
    search: Callable[[Array], Results]
    # The most queries to send at once.
    chunk: int
    # The distances computed since it was last asked.
    count_distances: Callable[[], int] | None = None


class VectorFile:
    """A big-ann file, read and not mapped, so that only the rows in use take memory."""

    def __init__(self, request: Request, path: str, element: str) -> None:
        import numpy as np

        self.request, self.path = request, path
        self.rows, self.dim = (int(count) for count in np.fromfile(path, "<u4", 2))
        self.dtype = np.dtype({"u8": "u1", "i8": "i1", "f32": "<f4"}[element])

    def read(self, start: int, stop: int) -> Array:
        import numpy as np

        count, offset = min(stop, self.rows) - start, 8 + start * self.dim * self.dtype.itemsize
        vectors = np.fromfile(self.path, self.dtype, count * self.dim, offset=offset)
        return as_floats(vectors.reshape(count, self.dim), self.request)

    def blocks(self, stop: int) -> Iterator[Array]:
        step = max(1, BLOCK_BYTES // (4 * self.dim))
        return (self.read(start, min(stop, start + step)) for start in range(0, min(stop, self.rows), step))


def as_floats(vectors: Array, request: Request) -> Array:
    """The libraries take only floats, and not all of them have a cosine metric."""
    import numpy as np

    floats = np.ascontiguousarray(vectors, dtype=np.float32)
    if request["metric"] == "cosine":
        floats = floats / np.linalg.norm(floats, axis=1, keepdims=True)
    return floats


def as_lists(ids: Array) -> Results:
    """From a row of ids for each query."""
    import numpy as np

    return np.full(len(ids), ids.shape[1]), ids.ravel()


def squared_radius(request: Request) -> float:
    radius = float(request["radius"])
    return {"euclidean": radius * radius, "cosine": 2 * radius}.get(request["metric"], radius)


def index_path(request: Request) -> str:
    return str(Path(request["directory"]) / "index")


def read_lists(path: str) -> list[Array]:
    import numpy as np

    words = np.fromfile(path, "<i4")
    return np.split(words[2 + words[0] :], np.cumsum(words[2 : 2 + words[0]])[:-1])


def write_lists(path: str, lists: list[Array]) -> None:
    import numpy as np

    counts = [len(ids) for ids in lists]
    np.concatenate([[len(counts), sum(counts)], counts, *lists]).astype("<i4").tofile(path)
