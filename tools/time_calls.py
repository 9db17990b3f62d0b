"""Time what a user waits for on the benchmark's data: the whole `search` process, and one query from Python.

Each takes turns with its exact counterpart. `make bench` runs this, with the wheel installed.
"""

import argparse
import json
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import rangeann
from numpy.typing import NDArray
from timing.common import Dataset, datasets_of, in_turn, read, with_earlier, write

# An exact scan takes milliseconds, so it answers fewer queries.
LONE_QUERIES = 10_000
EXACT_QUERIES = 50


def measure(program: str, dataset: Dataset, scratch: Path) -> dict[str, Any]:
    def command(*words: object) -> str:
        return subprocess.run([program, *map(str, words)], check=True, capture_output=True, text=True).stdout

    def process(name: str, *source: object) -> int:
        out = scratch / f"{name}.rangeres"
        command(name, *source, "--queries", dataset.queries, f"--radius={dataset.radius}", "--out", out)
        return 1

    base, path = ["--base", dataset.base, "--metric", dataset.metric], scratch / "index"
    command("build", *base, "--out", path)
    seconds = in_turn(
        {"search": lambda: process("search", "--index", path), "truth": lambda: process("truth", *base)}
    )
    files = ["--truth", scratch / "truth.rangeres", "--results", scratch / "search.rangeres"]
    score = json.loads(command("score", *files, "--json"))

    queries, index = read(dataset.queries), rangeann.Index.load(path)

    def one_by_one(count: int, search: Callable[[NDArray[Any]], object]) -> int:
        rows = range(0, len(queries), max(1, len(queries) // count))
        for row in rows:
            search(queries[row : row + 1])
        return len(rows)

    searches: dict[str, tuple[int, Callable[[NDArray[Any]], object]]] = {
        "range_search": (LONE_QUERIES, lambda query: index.range_search(query, dataset.radius)),
        "range_search at recall 1": (
            EXACT_QUERIES,
            lambda query: index.range_search(query, dataset.radius, recall=1),
        ),
    }
    seconds |= in_turn({name: partial(one_by_one, *search) for name, search in searches.items()})
    return {"seconds": seconds, "query_recall": score["query_recall"]}


def table(measured: dict[str, dict[str, Any]]) -> str:
    lines = [
        "| Data | `search` process (s) | `truth` process over that | One query from Python (µs) "
        "| The same at recall 1, over that |",
        "|---|---|---|---|---|",
    ]
    for name, own in measured.items():
        search, truth, lone, exact = map(statistics.median, own["seconds"].values())
        lines.append(
            f"| {name} | {search:.3f} | {truth / search:.2f} | {1e6 * lone:.1f} | {exact / lone:.1f} |"
        )
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", help="the rangeann command")
    parser.add_argument("data", type=Path, help="the data directory")
    parser.add_argument("out", type=Path, help="the directory for calls.json and calls.md")
    parser.add_argument("only", nargs="*", help="only these datasets")
    arguments = parser.parse_args()
    measured = {}
    for dataset in datasets_of(arguments.data, arguments.only):
        with tempfile.TemporaryDirectory(dir=arguments.data) as scratch:
            measured[dataset.name] = measure(arguments.program, dataset, Path(scratch))
    measured = with_earlier(arguments.out, "calls", measured)
    write(arguments.out, "calls", measured, table(measured))


if __name__ == "__main__":
    main()
