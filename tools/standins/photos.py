"""The photographs in Debian's wallpaper packages."""

import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import cv2
import numpy as np

from .debian import unpack
from .files import Array

PHOTO_PACKAGES = [
    "lomiri-wallpapers-16.04",
    "lomiri-wallpapers-20.04",
    "mate-backgrounds",
    "plasma-workspace-wallpapers",
    "ukui-wallpapers",
]
MAX_PHOTO_WIDTH = 3200
# Queries come from the part of each photograph to the right of this, and the base from the rest.
QUERY_STRIP = 0.9


def photos(out: Path, mode: int = cv2.IMREAD_GRAYSCALE) -> Iterator[Array]:
    """Yield the largest copy of each picture, by default in grey."""
    largest: dict[str, Path] = {}
    for package in PHOTO_PACKAGES:
        for path in sorted(unpack(package, out).rglob("*.jpg")):
            if path.is_symlink() or "screenshot" in path.name:
                continue
            name = re.sub(r"(/contents/.*|_\d+x\d+\.jpg|\.jpg)$", "", str(path))
            if name not in largest or path.stat().st_size > largest[name].stat().st_size:
                largest[name] = path
    for path in largest.values():
        image = cv2.imread(str(path), mode)
        if image is None:
            sys.exit(f"cannot read {path}; delete {out / 'packages'} and try again")
        scale = min(1.0, MAX_PHOTO_WIDTH / image.shape[1])
        yield cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def parted(images: Iterable[Array]) -> tuple[list[Array], list[Array]]:
    """The part of each image that the base comes from, and the strip that the queries come from."""
    halves = [np.hsplit(image, [int(QUERY_STRIP * image.shape[1])]) for image in images]
    return [left for left, _ in halves], [strip for _, strip in halves]
