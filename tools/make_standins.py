"""Make real datasets that stand in for the paper's, from Debian and PyPI packages.

Each is written as OUT/NAME.base.* and OUT/NAME.query.* in the big-ann layout. Rows are shuffled with
a fixed seed, so any prefix of a base is a fair sample. `make standins` runs this.
"""

import argparse
import functools
import gzip
import itertools
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

QUERY_ROWS = 10_000
PHOTO_PACKAGES = [
    "lomiri-wallpapers-16.04",
    "lomiri-wallpapers-20.04",
    "mate-backgrounds",
    "plasma-workspace-wallpapers",
    "ukui-wallpapers",
]
MAX_PHOTO_WIDTH = 3200
MAX_DESCRIPTORS_PER_PHOTO = 60_000
# Queries come from the part of each photograph to the right of this, and the base from the rest.
QUERY_STRIP = 0.9


def apt(out: Path, *arguments: str, cwd: str | None = None) -> None:
    """Run apt-get on package lists of our own, which needs no root and changes nothing else."""
    state = (out / "packages" / "apt").resolve()
    (state / "partial").mkdir(parents=True, exist_ok=True)
    options = [f"Dir::State::lists={state}", f"Dir::Cache={state / 'cache'}"]
    command = ["apt-get", "-qq", *(f"-o{option}" for option in options), *arguments]
    outcome = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    # An update fails if any one source does, and the download that follows shows whether that matters.
    if outcome.returncode != 0 and arguments[0] != "update":
        sys.exit(f"{outcome.stderr}apt-get {' '.join(arguments)} failed; are Debian 12's sources reachable?")


@functools.cache
def update_lists(out: Path) -> None:
    apt(out, "update")


def unpack(package: str, out: Path) -> Path:
    """Download a Debian package and unpack it without installing it."""
    root = out / "packages" / package
    if root.exists():
        return root
    if not (shutil.which("apt-get") and shutil.which("dpkg")):
        sys.exit(f"{package} is a Debian package: run this on Debian 12, or unpack it into {root}")
    update_lists(out)
    with tempfile.TemporaryDirectory(dir=root.parent) as work:
        apt(out, "download", package, cwd=work)
        (deb,) = Path(work).glob("*.deb")
        subprocess.run(["dpkg", "-x", deb, Path(work) / "files"], check=True)
        (Path(work) / "files").rename(root)
    return root


def write_bin(path: Path, rows: Array) -> None:
    """Write under a temporary name first, so that a partial file is never taken for a whole one."""
    partial = path.with_name(path.name + ".partial")
    with partial.open("wb") as file:
        np.array(rows.shape, dtype="<u4").tofile(file)
        np.ascontiguousarray(rows).tofile(file)
    partial.replace(path)
    print(f"{path}: {rows.shape[0]} x {rows.shape[1]}", flush=True)


def photos(out: Path) -> Iterator[Array]:
    """Yield the largest copy of each picture, in grey."""
    import cv2

    largest: dict[str, Path] = {}
    for package in PHOTO_PACKAGES:
        for path in sorted(unpack(package, out).rglob("*.jpg")):
            if path.is_symlink() or "screenshot" in path.name:
                continue
            name = re.sub(r"(/contents/.*|_\d+x\d+\.jpg|\.jpg)$", "", str(path))
            if name not in largest or path.stat().st_size > largest[name].stat().st_size:
                largest[name] = path
    for path in largest.values():
        image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        if image is None:
            sys.exit(f"cannot read {path}; delete {out / 'packages'} and try again")
        scale = min(1.0, MAX_PHOTO_WIDTH / image.shape[1])
        yield cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def sift(image: Array, most: int = MAX_DESCRIPTORS_PER_PHOTO) -> tuple[Array, Array]:
    """The horizontal places and the descriptors of an image's keypoints."""
    import cv2

    detector = cv2.SIFT.create(nfeatures=most, contrastThreshold=0.005)
    keypoints, descriptors = detector.detectAndCompute(image, None)
    rows = np.empty((0, 128)) if descriptors is None else descriptors
    return np.array([keypoint.pt[0] for keypoint in keypoints]), rows.astype(np.uint8)


def write_descriptors(out: Path, name: str, base: list[Array], query: list[Array], rows: int) -> None:
    rng = np.random.default_rng(1)
    write_bin(out / f"{name}.base.u8bin", rng.permutation(np.vstack(base))[:rows])
    write_bin(out / f"{name}.query.u8bin", rng.permutation(np.vstack(query))[:QUERY_ROWS])


def photo_sift(out: Path) -> None:
    """A million SIFT descriptors (u8, 128-d), like BIGANN."""
    base, query = [], []
    for image in photos(out):
        places, descriptors = sift(image)
        in_strip = places > QUERY_STRIP * image.shape[1]
        base.append(descriptors[~in_strip])
        query.append(descriptors[in_strip])
    write_descriptors(out, "photo-sift", base, query, 1_000_000)


def warp(image: Array, view: int) -> Array:
    """One of a sequence of views: mirrored or not, stretched unevenly, and turned a little."""
    import cv2

    rng = np.random.default_rng(view)
    height, width = image.shape
    transform = cv2.getRotationMatrix2D((width / 2, height / 2), rng.uniform(-30, 30), 1.0)
    stretch = np.diag(rng.uniform(0.75, 1.1, 2))
    size = (int(width * stretch[0, 0]), int(height * stretch[1, 1]))
    source = cv2.flip(image, 1) if view % 2 else image
    return np.asarray(cv2.warpAffine(source, stretch @ transform, size, flags=cv2.INTER_CUBIC))


def warped_sift(out: Path) -> None:
    """Ten million SIFT descriptors, from as many views of the same photographs as it takes."""
    rows = 10_000_000
    halves = [np.hsplit(image, [int(QUERY_STRIP * image.shape[1])]) for image in photos(out)]
    query = [sift(strip, MAX_DESCRIPTORS_PER_PHOTO // 10)[1] for _, strip in halves]
    base: list[Array] = []
    for view in itertools.count():
        base += [sift(warp(image, view), 2 * MAX_DESCRIPTORS_PER_PHOTO)[1] for image, _ in halves]
        found = sum(map(len, base))
        print(f"view {view}: {found} descriptors", flush=True)
        if found >= rows:
            break
    write_descriptors(out, "warped-sift", base, query, rows)


def patches(image: Array, count: int, rng: np.random.Generator) -> Array:
    """Squares of pixels from random places, without those that are nearly flat."""
    windows = np.lib.stride_tricks.sliding_window_view(image, (12, 12))
    picked = windows[rng.integers(windows.shape[0], size=count), rng.integers(windows.shape[1], size=count)]
    rows = picked.reshape(count, -1) - picked.mean(axis=(1, 2))[:, None]
    rows = rows[rows.std(axis=1) > 5]
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True), "<f4")


def photo_patches(out: Path) -> None:
    """Image patches (f32, 144-d), for checking on data that nothing was tuned to."""
    rng, base, query = np.random.default_rng(3), [], []
    for image in photos(out):
        left, strip = np.hsplit(image, [int(QUERY_STRIP * image.shape[1])])
        base.append(patches(left, 20_000, rng))
        query.append(patches(strip, 2_000, rng))
    write_bin(out / "photo-patches.base.fbin", rng.permutation(np.vstack(base))[:150_000])
    write_bin(out / "photo-patches.query.fbin", rng.permutation(np.vstack(query))[:QUERY_ROWS])


def dictionary_passages(out: Path) -> list[str]:
    """Paragraphs of the GCIDE dictionary and glosses of WordNet, without exact repeats."""
    gcide = unpack("dict-gcide", out) / "usr/share/dictd/gcide.dict.dz"
    passages = re.split(r"\n\s*\n", gzip.decompress(gcide.read_bytes()).decode("latin-1"))
    passages = [re.sub(r"\[[^\]]*\]|\\[^\\]*\\", " ", passage) for passage in passages]
    for path in sorted((unpack("wordnet-base", out) / "usr/share/wordnet").glob("data.*")):
        lines = path.read_text("latin-1").splitlines()
        passages += [line.split(" | ", 1)[1] for line in lines if " | " in line]
    tidy = (" ".join(passage.split())[:400] for passage in passages)
    return sorted({passage for passage in tidy if len(passage) >= 25})


def dict_text(out: Path) -> None:
    """Text embeddings (f32, 256-d): at unit length, and at unequal lengths for inner product."""
    import wordllama

    package = Path(wordllama.__file__).parent
    model = wordllama.WordLlama.load(cache_dir=package, disable_download=True)
    rows = np.random.default_rng(2).permutation(model.embed(dictionary_passages(out)))
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    # The fourth root keeps lengths unequal without letting a few long vectors match every query.
    for name, scaled in [("dict-text-ip", rows / norms**0.75), ("dict-text", rows / norms)]:
        write_bin(out / f"{name}.base.fbin", scaled[QUERY_ROWS:].astype("<f4"))
        write_bin(out / f"{name}.query.fbin", scaled[:QUERY_ROWS].astype("<f4"))


def fashion(out: Path) -> None:
    """Fashion-MNIST pixels scaled to [0, 1] (f32, 784-d): dense neighbourhoods, like GIST."""
    root = unpack("dataset-fashion-mnist", out)
    for part, prefix in [("base", "train"), ("query", "t10k")]:
        (path,) = root.rglob(f"{prefix}-images-idx3-ubyte.gz")
        pixels = np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8, offset=16)
        write_bin(out / f"fashion.{part}.fbin", (pixels.reshape(-1, 784) / 255).astype("<f4"))


MAKERS: dict[str, Callable[[Path], None]] = {
    "photo-sift": photo_sift,
    "fashion": fashion,
    "dict-text": dict_text,
    "dict-text-ip": dict_text,
    "photo-patches": photo_patches,
    "warped-sift": warped_sift,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("names", nargs="+", choices=list(MAKERS))
    arguments = parser.parse_args()
    for name in arguments.names:
        if len(list(arguments.out.glob(f"{name}.*bin"))) < 2:
            MAKERS[name](arguments.out)


if __name__ == "__main__":
    main()
