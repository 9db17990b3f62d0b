"""Image vectors that need no network: SIFT descriptors, patches and pixels."""

import functools
import gzip
import itertools
from pathlib import Path

import cv2
import numpy as np

from .cores import on_all_cores
from .debian import unpack
from .files import QUERY_ROWS, RARE_QUERY_ROWS, Array, write_bin
from .photos import QUERY_STRIP, parted, photos

MAX_DESCRIPTORS_PER_PHOTO = 60_000


def sift(image: Array, most: int = MAX_DESCRIPTORS_PER_PHOTO) -> tuple[Array, Array]:
    """The horizontal places and the descriptors of an image's keypoints."""
    detector = cv2.SIFT.create(nfeatures=most, contrastThreshold=0.005)
    keypoints, descriptors = detector.detectAndCompute(image, None)
    rows = np.empty((0, 128)) if descriptors is None else descriptors
    return np.array([keypoint.pt[0] for keypoint in keypoints]), rows.astype(np.uint8)


def write_descriptors(out: Path, name: str, base: list[Array], query: list[Array], rows: int) -> None:
    rng = np.random.default_rng(1)
    write_bin(out / f"{name}.base.u8bin", rng.permutation(np.vstack(base))[:rows])
    write_bin(out / f"{name}.query.u8bin", rng.permutation(np.vstack(query))[:QUERY_ROWS])


def photo_sift(out: Path) -> None:
    """A million SIFT descriptors (u8, 128-d)."""
    base, query = [], []
    for image in photos(out):
        places, descriptors = sift(image)
        in_strip = places > QUERY_STRIP * image.shape[1]
        base.append(descriptors[~in_strip])
        query.append(descriptors[in_strip])
    write_descriptors(out, "photo-sift", base, query, 1_000_000)


def warp(image: Array, view: int) -> Array:
    """One of a sequence of views: mirrored or not, stretched unevenly, and turned a little."""
    rng = np.random.default_rng(view)
    height, width = image.shape
    transform = cv2.getRotationMatrix2D((width / 2, height / 2), rng.uniform(-30, 30), 1.0)
    stretch = np.diag(rng.uniform(0.75, 1.1, 2))
    size = (int(width * stretch[0, 0]), int(height * stretch[1, 1]))
    source = cv2.flip(image, 1) if view % 2 else image
    return np.asarray(cv2.warpAffine(source, stretch @ transform, size, flags=cv2.INTER_CUBIC))


def sift_of_view(view: int, image: Array) -> Array:
    return sift(warp(image, view), 2 * MAX_DESCRIPTORS_PER_PHOTO)[1]


def strip_descriptors(strips: list[Array]) -> list[Array]:
    return on_all_cores(lambda strip: sift(strip, MAX_DESCRIPTORS_PER_PHOTO // 10)[1], strips)


def warped_sift(out: Path) -> None:
    """Ten million SIFT descriptors, from as many views of the same photographs as it takes."""
    rows = 10_000_000
    lefts, strips = parted(photos(out))
    base: list[Array] = []
    for view in itertools.count():
        base += on_all_cores(functools.partial(sift_of_view, view), lefts)
        found = sum(map(len, base))
        print(f"view {view}: {found} descriptors", flush=True)
        if found >= rows:
            break
    write_descriptors(out, "warped-sift", base, strip_descriptors(strips), rows)


def sift_views_queries(out: Path) -> None:
    """Queries for the base of warped-sift that go on past the measured ones (u8, 128-d), like BIGANN."""
    _, strips = parted(photos(out))
    rows = np.random.default_rng(8).permutation(np.vstack(strip_descriptors(strips)))
    write_bin(out / "sift-views.query.u8bin", rows[:RARE_QUERY_ROWS])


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
    for left, strip in zip(*parted(photos(out)), strict=True):
        base.append(patches(left, 20_000, rng))
        query.append(patches(strip, 2_000, rng))
    write_bin(out / "photo-patches.base.fbin", rng.permutation(np.vstack(base))[:150_000])
    write_bin(out / "photo-patches.query.fbin", rng.permutation(np.vstack(query))[:QUERY_ROWS])


def fashion(out: Path) -> None:
    """Fashion-MNIST pixels scaled to [0, 1] (f32, 784-d)."""
    root = unpack("dataset-fashion-mnist", out)
    for part, prefix in [("base", "train"), ("query", "t10k")]:
        (path,) = root.rglob(f"{prefix}-images-idx3-ubyte.gz")
        pixels = np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8, offset=16)
        write_bin(out / f"fashion.{part}.fbin", (pixels.reshape(-1, 784) / 255).astype("<f4"))
