"""Time the Python calls on shapes that are far from the benchmark's, beside the simplest other tool for each.

The data is synthetic and seeded. Each pair of calls takes turns, and must agree on what it finds.
"""

import argparse
import logging
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import faiss
import numpy as np
import rangeann
from numpy.typing import NDArray
from scipy.spatial import cKDTree
from timing.common import in_turn, write

Array = NDArray[np.float32]

# Each call counts what it found. Rounding at the radius and a recall below 1 let two counts differ.
AGREEMENT = 0.02


@dataclass(frozen=True)
class Case:
    name: str
    other: str
    ours: Callable[[], int]
    theirs: Callable[[], int]
    # A call that takes microseconds is repeated.
    calls: int = 1
    # Our count of what the other tool counts, where the timed call gives another.
    comparable: Callable[[], int] | None = None


def kept(base: Array, radius: float) -> int:
    return len(rangeann.dedup(base, radius, metric="euclidean").kept)


def rows_in_pairs(base: Array, radius: float) -> int:
    return len(rangeann.dedup(base, radius, metric="euclidean", grouping="components").ids)


def built_and_searched(base: Array, queries: Array, radius: float) -> int:
    return len(rangeann.Index.build(base, "euclidean").range_search(queries, radius)[2])


def by_flat(base: Array, queries: Array, radius: float) -> NDArray[Any]:
    index = faiss.IndexFlatL2(base.shape[1])
    index.add(base)
    counts: NDArray[Any] = np.diff(index.range_search(queries, radius**2)[0])
    return counts


def few_dimensions(name: str, base: Array) -> Iterator[Case]:
    queries = np.ascontiguousarray(base[::20])
    index, tree = rangeann.Index.build(base, "euclidean"), cKDTree(base)
    radius = float(np.median(tree.query(queries, 4)[0][:, -1]))

    def in_pairs() -> int:
        return int(
            np.count_nonzero(np.bincount(cKDTree(base).query_pairs(radius, output_type="ndarray").ravel()))
        )

    def graph() -> int:
        own = cKDTree(base)
        return int(own.sparse_distance_matrix(own, radius, output_type="coo_matrix").tocsr().nnz)

    yield Case(
        f"dedup, {name}",
        "cKDTree",
        partial(kept, base, radius),
        in_pairs,
        comparable=partial(rows_in_pairs, base, radius),
    )
    yield Case(f"graph, {name}", "cKDTree", lambda: rangeann.radius_neighbors_graph(base, radius).nnz, graph)
    yield Case(
        f"search for {len(queries)}, {name}",
        "cKDTree",
        lambda: len(index.range_search(queries, radius)[2]),
        lambda: sum(map(len, tree.query_ball_point(queries, radius, workers=-1))),
    )


def sparse_rows(rng: np.random.Generator) -> Case:
    rows = (rng.random((32_000, 1000)) < 0.02) * rng.random((32_000, 1000), np.float32)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    base, queries = rows[2000:], rows[:2000]
    return Case(
        "exact search for 2000, 30000 x 1000, sparse",
        "NumPy",
        lambda: len(rangeann.exact_search(base, queries, min_similarity=0.3, metric="cosine")[2]),
        lambda: len(np.flatnonzero(queries @ base.T >= 0.3)),
    )


def few_rows(rng: np.random.Generator) -> Iterator[Case]:
    base = rng.standard_normal((700, 128), np.float32)
    queries, few = base[:50] + np.float32(0.01), np.concatenate([base[:25], base[:5] + np.float32(0.01)])
    yield Case(
        "build and search for 50, 700 x 128",
        "FAISS flat",
        partial(built_and_searched, base, queries, 1.0),
        lambda: int(by_flat(base, queries, 1.0).sum()),
        calls=50,
    )
    yield Case(
        "dedup, 30 x 128",
        "FAISS flat",
        partial(kept, few, 1.0),
        lambda: int((by_flat(few, few, 1.0) > 1).sum()),
        calls=500,
        comparable=partial(rows_in_pairs, few, 1.0),
    )


def crowd(rng: np.random.Generator, ordinary: int, alike: int) -> Case:
    plain = rng.standard_normal((ordinary + alike, 16), np.float32) @ rng.standard_normal(
        (16, 128), np.float32
    )
    crowded = plain.copy()
    crowded[ordinary:] = plain[0] + np.float32(0.01) * plain[ordinary:]
    rng.shuffle(crowded)

    def left(base: Array) -> int:
        return len(rangeann.dedup(base, min_similarity=0.98, metric="cosine").kept)

    name = f"dedup, {ordinary + alike} x 128 with a crowd of {alike}"
    return Case(name, "as many ordinary rows", partial(left, crowded), lambda: left(plain) - alike)


def cases(rng: np.random.Generator) -> Iterator[Case]:
    for dim in (2, 4, 8):
        yield from few_dimensions(f"100000 x {dim}, uniform", rng.random((100_000, dim), np.float32))
    centres = 300 * rng.random((50, 3), np.float32)[rng.integers(50, size=200_000)]
    noise = np.float32(0.02) * rng.standard_normal(centres.shape, np.float32)
    yield from few_dimensions("200000 x 3, tight clusters", centres + noise)
    yield from few_rows(rng)
    yield sparse_rows(rng)
    yield crowd(rng, 20_000, 10_000)
    yield crowd(rng, 100_000, 200_000)


def measure(case: Case) -> dict[str, Any]:
    ours, theirs = (case.comparable or case.ours)(), case.theirs()
    if abs(ours - theirs) > AGREEMENT * theirs:
        raise SystemExit(f"{case.name}: we found {ours}, and {case.other} {theirs}")

    def repeated(call: Callable[[], int]) -> int:
        return len([call() for _ in range(case.calls)])

    works: dict[str, Callable[[], int]] = {
        "ours": partial(repeated, case.ours),
        "theirs": partial(repeated, case.theirs),
    }
    return {"other": case.other, "found": ours, "seconds": in_turn(works)}


def table(measured: dict[str, dict[str, Any]]) -> str:
    lines = ["| Case | Against | Our time (ms) | Times as fast |", "|---|---|---|---|"]
    for name, own in measured.items():
        ours, theirs = map(statistics.median, own["seconds"].values())
        lines.append(f"| {name} | {own['other']} | {1e3 * ours:.3g} | {theirs / ours:.2f} |")
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the directory for shapes.json and shapes.md")
    # Components of such data are chains, which is no news here.
    logging.getLogger("rangeann").setLevel(logging.ERROR)
    out = parser.parse_args().out
    measured = {case.name: measure(case) for case in cases(np.random.default_rng(0))}
    write(out, "shapes", measured, table(measured))


if __name__ == "__main__":
    main()
