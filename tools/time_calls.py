"""Time what a user waits for: the whole `search` process, and batches of several sizes from Python.

`experiments/bench/calls.toml` runs this, with the wheel installed.
"""

from functools import partial

import rangeann
from timing.common import Dataset, Quantities, answer, in_turn, read

BATCHES = [1, 100, 10_000]
# An exact scan takes milliseconds, so it answers fewer queries.
EXACT_QUERIES = 50


def measure(dataset: Dataset) -> Quantities:
    def process(name: str, *source: object) -> int:
        out = ["--out", dataset.scratch / f"{name}.rangeres"]
        dataset.command(name, *source, "--queries", dataset.queries, f"--radius={dataset.radius}", *out)
        return 1

    base, path = ["--base", dataset.base, "--metric", dataset.metric], dataset.scratch / "index"
    dataset.command("build", *base, "--out", path)
    search, truth = in_turn(
        {"search": partial(process, "search", "--index", path), "truth": partial(process, "truth", *base)}
    ).values()
    queries, index = read(dataset.queries), rangeann.Index.load(path)

    def in_batches(size: int, count: int = len(queries), recall: float | None = None) -> int:
        for first in range(0, count, size):
            index.range_search(queries[first : first + size], dataset.radius, recall=recall)
        return count

    works = {str(size): partial(in_batches, size) for size in BATCHES}
    lone, small, large, exact = in_turn(works | {"exact": partial(in_batches, 1, EXACT_QUERIES, 1)}).values()
    return [
        ("a search process", "s", search),
        ("a truth process, over that", "ratio", truth / search),
        ("one query from Python", "microseconds", 1e6 * lone),
        ("the same at recall 1, over that", "ratio", exact / lone),
        ("a query in a batch of 100, over one in a batch of 10,000", "ratio", small / large),
    ]


if __name__ == "__main__":
    answer(measure)
