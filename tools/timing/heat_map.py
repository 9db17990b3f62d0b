"""The grid of shapes as a picture."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

WAYS = ["Python", "Rust", "Command"]


def draw(cells: dict[str, dict[str, Any]], path: Path) -> None:
    jobs = list(dict.fromkeys(job for own in cells.values() for job in own))
    figure = Figure((20, 2 + 0.35 * len(cells)), layout="constrained")
    figure.suptitle(
        "How many times as fast as the quickest simple tool. Red is slower, and blank was not run"
    )
    for way, axes in zip(WAYS, figure.subplots(1, len(WAYS), sharey=True), strict=True):
        times = np.array(
            [[own.get(job, {}).get(way, [np.nan] * 2) for job in jobs] for own in cells.values()]
        )
        ratios = times[..., 1] / times[..., 0]
        axes.imshow(ratios, cmap="RdBu", norm=LogNorm(1 / 30, 30), alpha=0.6, aspect="auto")
        for row, column in np.argwhere(np.isfinite(ratios)):
            ratio = ratios[row, column]
            axes.text(
                column, row, f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2g}", ha="center", va="center"
            )
        axes.set_title(way)
        axes.set_xticks(range(len(jobs)), jobs, rotation=40, ha="right")
        axes.set_yticks(range(len(cells)), list(cells))
    figure.savefig(path, dpi=80)
