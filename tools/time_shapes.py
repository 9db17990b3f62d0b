"""Time a grid of shapes and jobs in Python, Rust and the command, beside the quickest simple tool.

docs/performance.md has the method.
"""

import argparse
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import rangeann
from timing.common import Array
from timing.heat_map import WAYS, draw
from timing.shapes import SHAPES, Shape
from timing.simple_tools import Tool, sample_as_whole, tools_for

# Rounding at the radius and a recall below 1 let two counts differ.
AGREEMENT = 0.02
REPETITIONS = 3
# A quicker call is repeated for this long.
LEAST_SECONDS = 0.03
# The other tool gets a sample of the queries if it would take longer than this.
MOST_SECONDS = 0.2
# Products of matrices need so many queries to reach their speed.
LEAST_SAMPLE = 256
# NumPy holds a product for each pair.
MOST_PAIRS = 1 << 28
GROUPS = 18_000


def seconds_of(call: Callable[[int], object], calls: int = 1) -> float:
    started = time.perf_counter()
    for turn in range(calls):
        call(turn)
    return (time.perf_counter() - started) / calls


def timed(call: Callable[[int], object]) -> tuple[float, int]:
    """The median seconds of a call after a warm-up, and the calls of a repetition. A slow one runs once."""
    if (first := seconds_of(call)) > 2 * MOST_SECONDS:
        return first, 0
    calls = math.ceil(LEAST_SECONDS / seconds_of(call))
    return statistics.median(seconds_of(call, calls) for _ in range(REPETITIONS)), calls


def run(*words: object) -> str:
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout


@cache
def start_of(module: str) -> float:
    return timed(lambda _: run(sys.executable, "-c", f"import {module}"))[0]


class Grid:
    """The jobs of one shape."""

    def __init__(self, shape: Shape, program: Path, scratch: Path) -> None:
        self.shape, self.program, self.scratch = shape, program, scratch
        self.base = self.saved("base", shape.base)
        self.index = rangeann.Index.build(shape.base, shape.metric)
        self.index.save(scratch / "index")
        self.built: dict[str, tuple[Any, float]] = {}

    def saved(self, name: str, rows: Array) -> Path:
        np.save(self.scratch / name, rows)
        return self.scratch / f"{name}.npy"

    def queries(self, job: str, size: int, turn: int = 0) -> Array:
        if job in ("dedup", "graph"):
            return self.shape.base
        first = turn % (len(self.shape.queries) // size) * size
        return self.shape.queries[first : first + size]

    def ours(self, job: str, size: int, turn: int) -> object:
        base, radius, metric = self.shape.base, self.shape.radius, self.shape.metric
        queries = self.queries(job, size, turn)
        if job == "search":
            return self.index.range_search(queries, radius)
        if job == "top-10":
            return self.index.search(queries, 10)
        if job == "exact":
            return rangeann.exact_search(base, queries, radius, metric=metric)
        if job == "once":
            return rangeann.Index.build(base, metric).range_search(queries, radius)
        if job == "graph":
            return rangeann.radius_neighbors_graph(base, radius)
        return rangeann.dedup(base, radius, metric=metric)

    def theirs(self, tool: Tool, job: str, size: int) -> float:
        """The seconds of `tool`, which must find what we find."""
        if job in tool.joins:
            self.check(tool, tool.joins[job](), self.shape.base)
            return timed(lambda _: tool.joins[job]())[0]
        if tool.name not in self.built:
            last: deque[Any] = deque(maxlen=1)
            building = timed(lambda _: last.append(tool.build()))[0]
            self.built[tool.name] = (last[0], building)
        (own, building), queries = self.built[tool.name], self.queries(job, size)
        call = partial(tool.nearest if job == "top-10" else tool.search, own)
        most = min(len(queries), MOST_PAIRS // len(self.shape.base) if tool.module == "numpy" else size)
        sample = min(most, LEAST_SAMPLE)
        sample_as_whole(sample / len(queries))
        while sample < most:
            taken = seconds_of(lambda _: call(queries[:sample]))  # noqa: B023
            if taken > MOST_SECONDS / 2:
                break
            sample = min(most, int(sample * MOST_SECONDS / taken))
        if job != "top-10":
            self.check(tool, call(queries[:sample]), queries[:sample])
        seconds = timed(lambda turn: call(self.queries(job, size, turn)[:sample]))[0] * len(queries) / sample
        return seconds + (0 if job in ("search", "top-10") else building)

    def check(self, tool: Tool, theirs: int, queries: Array) -> None:
        ours = int(self.index.count(queries, self.shape.radius).sum())
        if abs(ours - theirs) > 1 + AGREEMENT * theirs:
            raise SystemExit(f"we found {ours} matches, and {tool.name} {theirs}")

    def command(self, job: str, queries: Path) -> float:
        out, radius = ["--out", self.scratch / "out.parquet"], ["--radius", self.shape.radius]
        base = ["--base", self.base, "--metric", self.shape.metric]
        search = ["search", "--index", self.scratch / "index", "--queries", queries, *out]
        build = ["build", *base, "--out", self.scratch / "index"]
        steps: dict[str, list[list[object]]] = {
            "search": [[*search, *radius]],
            "top-10": [[*search, "--top-k", 10]],
            "exact": [["truth", *base, "--queries", queries, *radius, *out]],
            "dedup": [["dedup", *base, *radius, *out]],
        }
        lines = steps.get(job, [build, [*search, *radius]])
        return timed(lambda _: [run(self.program, *line) for line in lines])[0]

    def within(self) -> dict[str, Any]:
        keys = np.random.default_rng(0).integers(GROUPS, size=len(self.shape.base))
        dedup = partial(rangeann.dedup, self.shape.base, self.shape.radius, metric=self.shape.metric)
        whole, grouped = timed(lambda _: dedup())[0], timed(lambda _: dedup(within=keys))[0]
        return {"other": "our dedup of all rows", "Python": [grouped, whole]}

    def measure(self, name: str) -> dict[str, Any]:
        """For each way to call it, our seconds and those of the other tool."""
        job, _, batch = name.partition(":")
        if job == "within":
            return self.within()
        rows = len(self.shape.base)
        size = int(batch) if batch else rows if job != "once" else min(rows, len(self.shape.queries))
        # Other tools' threads spin for a while after their work, so the command comes next.
        python, calls = timed(partial(self.ours, job, size))
        theirs, tool = min(
            ((self.theirs(own, job, size), own) for own in tools_for(self.shape)), key=lambda pair: pair[0]
        )
        # A script of the other tool starts Python, loads the base, and builds what it searches.
        script = start_of(tool.module) + seconds_of(lambda _: np.load(self.base)) + theirs
        script += self.built[tool.name][1] if job in ("search", "top-10") else 0
        command = self.command(job, self.saved("queries", self.queries(job, size)))
        example = self.program.parent / "examples" / "time_call"
        files = [self.base, self.saved("all", self.shape.queries)]
        call = f"{job}:{min(size, len(self.shape.queries))}"
        rust = json.loads(run(example, call, self.shape.metric, self.shape.radius, *files, calls))
        times = {
            "Python": [python, theirs],
            "Rust": [statistics.median(rust), theirs],
            "Command": [command, script],
        }
        return {"other": tool.name, **times}


def table(cells: dict[str, dict[str, Any]]) -> str:
    lines = [f"| Shape | Job | Against | From Python (ms) | {' | '.join(WAYS)} |", "|---" * 7 + "|"]
    for shape, jobs in cells.items():
        for job, own in jobs.items():
            ratios = (f"{own[way][1] / own[way][0]:.3g}" if way in own else "not run" for way in WAYS)
            lines.append(
                f"| {shape} | {job} | {own['other']} | {1e3 * own['Python'][0]:.3g} | {' | '.join(ratios)} |"
            )
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=Path, help="the rangeann command, with examples/time_call beside it")
    parser.add_argument("out", type=Path, help="the directory for shapes.json, shapes.md and shapes.png")
    parser.add_argument("only", nargs="*", help="only the shapes whose names start with one of these")
    arguments, cells = parser.parse_args(), {}
    for name, (make, jobs) in SHAPES.items():
        if name.startswith(tuple(arguments.only or [""])):
            with tempfile.TemporaryDirectory() as scratch:
                grid = Grid(make(np.random.default_rng(0)), arguments.program, Path(scratch))
                cells[name] = {job: grid.measure(job) for job in jobs.split()}
            print(table({name: cells[name]}), file=sys.stderr, flush=True)
    arguments.out.mkdir(parents=True, exist_ok=True)
    measured = {"version": run(arguments.program, "--version").strip(), "seconds": cells}
    (arguments.out / "shapes.json").write_text(json.dumps(measured) + "\n", encoding="utf-8")
    (arguments.out / "shapes.md").write_text(table(cells), encoding="utf-8")
    draw(cells, arguments.out / "shapes.png")


if __name__ == "__main__":
    main()
