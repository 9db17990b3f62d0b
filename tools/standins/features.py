"""Datasets made from the features that a convolutional network gives to crops of the photographs."""

import functools
from pathlib import Path

import cv2
import numpy as np

from . import word_vectors
from .crops import Cropping, edited
from .dictionary import sample, words
from .files import (
    ALL_QUERY_ROWS,
    LARGE_QUERY_ROWS,
    RARE_QUERY_ROWS,
    Array,
    in_blocks,
    write_bin,
    write_floats,
)
from .geometry import PrincipalAxes, unit
from .photos import parted, photos
from .resnet import ResNet18, classes

BASE_ROWS = 200_000
CROPPING = Cropping(side=64, widest=160, least_detail=4.0)
CROPS_IN_A_BLOCK = 10_000
# The edited copies of base crops among the queries of resnet-whitened, and of crops-whitened.
FEW_COPIES = 240
MANY_COPIES = 3_000
# Photographs repeat themselves. In resnet-whitened, a query that is no edited copy is dropped if it is
# within this squared distance of the base, so that only the copies match.
LEAST_DISTRACTOR_DISTANCE = 100_000


@functools.cache
def colour_photos(out: Path) -> tuple[list[Array], list[Array]]:
    return parted(photos(out, cv2.IMREAD_COLOR_RGB))


def copies_of_base(lefts: list[Array], count: int) -> Array:
    rng = np.random.default_rng(6)
    return np.array([edited(crop, rng) for crop in CROPPING.crops(lefts, count, 0)])


def base_features(out: Path) -> list[Array]:
    """At unit length: those of the base, of queries from the rest of each photograph, and of a few copies."""
    model, blocks = ResNet18(), BASE_ROWS // CROPS_IN_A_BLOCK

    def block(place: int) -> Array:
        lefts, strips = colour_photos(out)
        if place < blocks:
            return model.embed(CROPPING.crops(lefts, CROPS_IN_A_BLOCK, place))
        queries = CROPPING.crops(strips, ALL_QUERY_ROWS, place)
        return model.embed(np.concatenate([queries, copies_of_base(lefts, FEW_COPIES)]))

    rows = unit(in_blocks(out / "work" / "resnet", blocks + 1, block))
    return np.split(rows, [BASE_ROWS, BASE_ROWS + ALL_QUERY_ROWS])


def query_features(out: Path) -> list[Array]:
    """At unit length: those of many more queries, and of many copies."""
    model, blocks = ResNet18(), LARGE_QUERY_ROWS // CROPS_IN_A_BLOCK

    def block(place: int) -> Array:
        lefts, strips = colour_photos(out)
        if place < blocks:
            # The seeds lie past those of `base_features`.
            return model.embed(CROPPING.crops(strips, CROPS_IN_A_BLOCK, 100 + place))
        return model.embed(copies_of_base(lefts, MANY_COPIES))

    return np.split(unit(in_blocks(out / "work" / "resnet-queries", blocks + 1, block)), [LARGE_QUERY_ROWS])


def write_reduced(out: Path, name: str, base: Array, queries: Array) -> None:
    axes = PrincipalAxes(base)
    write_floats(out, name, unit(axes.project(base, 96)), unit(axes.project(queries, 96)))


def resnet_96(out: Path) -> None:
    """The leading principal components, at unit length (f32, 96-d)."""
    base, queries, _ = base_features(out)
    write_reduced(out, "resnet-96", base, queries)


def crops_96(out: Path) -> None:
    """The base of resnet-96 with more queries (f32, 96-d), like DEEP."""
    write_reduced(out, "crops-96", base_features(out)[0], query_features(out)[0][:RARE_QUERY_ROWS])


def whitened_bytes(axes: PrincipalAxes, rows: Array) -> Array:
    # A coordinate then has a deviation of 32, so a byte holds four on each side.
    return np.asarray(np.clip(np.rint(128 + 512 * unit(axes.whiten(rows, 256))), 0, 255), np.uint8)


def write_shuffled(out: Path, name: str, base: Array, queries: list[Array]) -> None:
    """The copies are of the base's first rows, so the base is shuffled too."""
    rng = np.random.default_rng(7)
    write_bin(out / f"{name}.query.u8bin", rng.permutation(np.vstack(queries)))
    write_bin(out / f"{name}.base.u8bin", rng.permutation(base))


def nearest(queries: Array, base: Array) -> Array:
    """Each query's least squared distance to the base, both in bytes."""
    base = base.astype(np.float32) - 128
    lengths, blocks = (base**2).sum(axis=1), np.array_split(queries.astype(np.float32) - 128, 64)
    least = [(lengths - 2 * block @ base.T).min(axis=1) + (block**2).sum(axis=1) for block in blocks]
    return np.concatenate(least)


def resnet_whitened(out: Path) -> None:
    """Whitened features (u8, 256-d), of which only the edited copies match."""
    parts = base_features(out)
    axes = PrincipalAxes(parts[0])
    base, others, copies = (whitened_bytes(axes, rows) for rows in parts)
    distractors = others[nearest(others, base) > LEAST_DISTRACTOR_DISTANCE]
    write_shuffled(out, "resnet-whitened", base, [copies, distractors])


def crops_whitened(out: Path) -> None:
    """Whitened features with edited copies among the queries (u8, 256-d), like SSNPP."""
    base, (others, copies) = base_features(out)[0], query_features(out)
    axes = PrincipalAxes(base)
    queries = [whitened_bytes(axes, rows) for rows in (copies, others[len(copies) :])]
    write_shuffled(out, "crops-whitened", whitened_bytes(axes, base), queries)


def words_to_crops(out: Path) -> None:
    """Words as queries against images (f32, 200-d), like Text2Image.

    A linear map takes a word's embedding into the space of the features. It is fitted by ridge regression
    to take the name of each class that the network knows to the direction that stands for that class.
    """
    base = base_features(out)[0]
    axes = PrincipalAxes(base)
    names, directions = classes()
    known = unit(word_vectors.embed(names))
    centre, targets = known.mean(axis=0), (directions - directions.mean(axis=0)) @ axes.axes[:, :200]
    known -= centre
    mapping = np.linalg.solve(known.T @ known + np.eye(known.shape[1]), known.T @ targets)
    queries = (unit(word_vectors.embed(sample(words(out), LARGE_QUERY_ROWS))) - centre) @ mapping
    # At unequal lengths the tail of matches is over twice as long, and Text2Image's is short.
    write_floats(out, "words-to-crops", unit(axes.project(base, 200)), unit(queries))
