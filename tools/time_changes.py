"""Time an index that changes: searches after changes and under filters, and a stream that checks and adds.

`make bench` and `make scaling` run this, with the wheel installed and the peers' adapters on the path.
"""

import argparse
from pathlib import Path
from typing import Any

from peers import choose_blas_kernels

# FAISS reads this when it is imported.
choose_blas_kernels()

from timing import masks, stream  # noqa: E402
from timing.common import STRICT, datasets_of, with_earlier, write  # noqa: E402

DATASETS = ["photo-sift", "minilm-sentences"]


def ratio(slower: float, faster: float, peer_accuracy: float = STRICT) -> str:
    """A peer that never reaches the strict point would take longer if it did."""
    return f"{'over ' if peer_accuracy < STRICT else ''}{slower / faster:.2f}"


def measures(run: dict[str, Any]) -> str:
    return f"{run['average_precision']:.4f}, {run['query_recall']:.4f}"


def column(measured: dict[str, Any]) -> dict[str, str]:
    changed, fresh = (measured["after changes"][name]["median"] for name in ["changed", "fresh"])
    cells = {"Search after the changes: its time over a fresh index's": ratio(changed, fresh)}
    for share, (ours, *peers) in ((share, runs.values()) for share, runs in measured["filters"].items()):
        best = min(peers, key=lambda peer: (peer["accuracy"] < STRICT, peer["median"]))
        cells[f"{share} of the rows allowed: against FAISS-IVF"] = ratio(
            best["median"], ours["median"], best["accuracy"]
        )
        cells[f"{share} of the rows allowed: our time (ms)"] = f"{1e3 * ours['median']:.1f}"
    ours, peer = measured["stream"].values()
    reached = min(peer["average_precision"], peer["query_recall"])
    cells["The stream: against FAISS-HNSW"] = ratio(peer["seconds"], ours["seconds"], reached)
    cells["The stream: our time (s)"] = f"{ours['seconds']:.1f}"
    cells["The stream: our average precision and query recall"] = measures(ours)
    cells["The stream: FAISS's"] = measures(peer)
    return cells


def stream_column(run: dict[str, Any]) -> dict[str, str]:
    return {
        "Searching (s)": f"{run['searching']:.1f}",
        "Adding (s)": f"{run['adding']:.1f}",
        "The slowest add (s)": f"{run['slowest_add']:.1f}",
        "Both, for each row (µs)": f"{1e6 * run['seconds'] / run['rows']:.1f}",
        "Peak memory (MB)": f"{run['peak_megabytes']:.0f}",
        "Average precision and query recall": measures(run),
    }


def table(columns: dict[str, dict[str, str]]) -> str:
    rows = [["", *columns], ["---"] * (1 + len(columns))]
    rows += [[name, *(own[name] for own in columns.values())] for name in next(iter(columns.values()))]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the data directory")
    parser.add_argument("out", type=Path, help="the directory for the .json and the .md")
    parser.add_argument("only", nargs="*", help=f"only these of {' and '.join(DATASETS)}")
    parser.add_argument(
        "--tenfold", action="store_true", help="instead, our stream alone at two sizes of warped-sift"
    )
    arguments = parser.parse_args()
    if arguments.tenfold:
        runs = {
            f"warped-sift, {run['rows']:,} rows": run
            for run in stream.tenfold(datasets_of(arguments.data, ["warped-sift"], "scaling")[0])
        }
        write(arguments.out, "stream", runs, table({name: stream_column(run) for name, run in runs.items()}))
        return
    measured = {
        dataset.name: {
            "after changes": masks.after_changes(dataset),
            "filters": masks.under_filters(dataset),
            "stream": stream.against_hnsw(dataset),
        }
        for dataset in datasets_of(arguments.data, DATASETS)
        if not arguments.only or dataset.name in arguments.only
    }
    if measured:
        measured = with_earlier(arguments.out, "changes", measured)
        write(
            arguments.out, "changes", measured, table({name: column(own) for name, own in measured.items()})
        )


if __name__ == "__main__":
    main()
