"""Make real datasets that stand in for the paper's, from Debian packages and pretrained models.

Each is written under OUT in the big-ann layout, as the files that its entry in datasets.toml names. Rows
are in a seeded random order, so any prefix of a base is a fair sample. `make standins` runs this.
"""

import argparse
import time
import tomllib
from collections.abc import Callable
from pathlib import Path

from standins import descriptors, features, gist, large_text, texts

CATALOG = Path(__file__).parents[1] / "datasets.toml"

# The maker of each file, by the part of its name before the first dot.
MAKERS: dict[str, Callable[[Path], None]] = {
    "sift-views": descriptors.sift_views_queries,
    "warped-sift": descriptors.warped_sift,
    "photo-sift": descriptors.photo_sift,
    "photo-patches": descriptors.photo_patches,
    "fashion": descriptors.fashion,
    "photo-gist": gist.photo_gist,
    "crops-96": features.crops_96,
    "crops-whitened": features.crops_whitened,
    "words-to-crops": features.words_to_crops,
    "resnet-96": features.resnet_96,
    "resnet-whitened": features.resnet_whitened,
    "dict-phrases": texts.dict_phrases,
    "dict-text": texts.dict_text,
    "dict-text-ip": texts.dict_text,
    "tasb-1536": texts.tasb,
    "tasb-passages": texts.tasb,
    "tasb-questions": texts.tasb,
    "minilm-sentences": texts.minilm_sentences,
    "minilm-questions": texts.minilm_questions,
    "mixed-text": large_text.mixed_text,
}


def files_by_name() -> dict[str, list[str]]:
    """The files of each dataset that is made here, and of each suite of them."""
    files: dict[str, list[str]] = {}
    for name, entry in tomllib.loads(CATALOG.read_text(encoding="utf-8")).items():
        if entry.get("directory") == "standins":
            files[name] = [entry[part]["file"] for part in ("base", "queries")]
            files.setdefault(entry["suite"], []).extend(files[name])
    return files


def main() -> None:
    files = files_by_name()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, metavar="OUT")
    parser.add_argument("names", nargs="+", choices=list(files), metavar="NAME", help="a dataset or a suite")
    arguments = parser.parse_args()
    for file in (file for name in arguments.names for file in files[name]):
        if not (arguments.out / file).exists():
            stem, wall, cpu = file.partition(".")[0], time.perf_counter(), time.process_time()
            MAKERS[stem](arguments.out)
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            print(f"{stem} took {wall:.0f} s, and {cpu:.0f} s of CPU time", flush=True)


if __name__ == "__main__":
    main()
