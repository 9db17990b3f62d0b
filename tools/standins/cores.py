"""Spreading independent pieces of work over the cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# SIFT takes about 2 GB for one large photograph, so more threads than this could exhaust the memory.
MOST_THREADS = 8


def on_all_cores(work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> list[Result]:
    """The results in the order of the pieces. NumPy, OpenCV and ONNX Runtime release the interpreter."""
    with ThreadPoolExecutor(min(len(os.sched_getaffinity(0)), MOST_THREADS)) as pool:
        return list(pool.map(work, pieces))
