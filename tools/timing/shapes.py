"""Seeded data of many shapes, each with a radius and with jobs to time.

- `exact:N`: An exact search for N queries, with no index.
- `once`: A build, and a search for as many queries as there are rows, up to 10,000.
- `search:N`, `top-10:N`: A default search of an index for N queries.
- `dedup`, `graph`: Deduplication and the neighbour graph, with their builds. The other tool only
  finds the pairs.
- `within`: Deduplication within 18,000 groups, beside ours of all rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import rangeann
from rangeann._arguments import Metric

from timing.common import Array

QUERIES = 10_000
# The share of the queries that have a match, as in the paper's datasets.
MATCHED = 0.3


@dataclass(frozen=True)
class Shape:
    base: Array
    queries: Array
    radius: float
    metric: Metric = "euclidean"


def with_radius(rows: Array, matched: float = MATCHED) -> Shape:
    """The last of the `rows` are the queries."""
    base, queries = rows[:-QUERIES], rows[-QUERIES:]
    nearest = rangeann.Index.build(base, "euclidean").search(queries[:1000], 1, recall=1)[0]
    return Shape(base, queries, float(np.quantile(nearest, matched)) * (1.0001 if matched else 0.5))


def latent(rng: np.random.Generator, rows: int, dim: int) -> Array:
    """Like embeddings: clusters of unequal spread, whose variance falls off along the directions."""
    rank, topics = min(dim, 128), 1 + int(np.sqrt(rows))
    topic = rng.integers(topics, size=rows)
    points = rng.standard_normal((rows, rank), np.float32)
    points *= (0.2 + 0.6 * rng.random((topics, 1), np.float32))[topic]
    points += rng.standard_normal((topics, rank), np.float32)[topic]
    falling = np.arange(1, rank + 1, dtype=np.float32)[:, None] ** np.float32(-0.5)
    return points @ (falling * rng.standard_normal((rank, dim), np.float32))


def embeddings(rows: int, dim: int, rng: np.random.Generator, matched: float = MATCHED) -> Shape:
    return with_radius(latent(rng, rows + QUERIES, dim), matched)


def uniform(rows: int, dim: int, rng: np.random.Generator) -> Shape:
    return with_radius(rng.random((rows + QUERIES, dim), np.float32), 0.95)


def tight(rng: np.random.Generator) -> Shape:
    centres = 300 * rng.random((50, 3), np.float32)[rng.integers(50, size=200_000 + QUERIES)]
    return with_radius(centres + np.float32(0.02) * rng.standard_normal(centres.shape, np.float32), 0.9)


def sparse(rng: np.random.Generator) -> Shape:
    size = (30_000 + QUERIES, 1000)
    rows = (rng.random(size, np.float32) < 0.02) * rng.random(size, np.float32)
    return with_radius(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def crowded(rows: int, alike: int, rng: np.random.Generator) -> Shape:
    """So many of the rows are `alike`: each is within the radius of all the others."""
    shape = embeddings(rows, 128, rng)
    noise = rng.standard_normal((alike, 128), np.float32) * np.float32(shape.radius / 50)
    shape.base[rng.choice(rows, alike, replace=False)] = shape.base[0] + noise
    return shape


def hashes(bits: int, radius: int, rng: np.random.Generator) -> Shape:
    base = rng.integers(256, size=(1_000_000, bits // 8), dtype=np.uint8)
    queries = rng.integers(256, size=(QUERIES, bits // 8), dtype=np.uint8)
    near = rng.random(QUERIES) < MATCHED
    flips = np.packbits(rng.random((near.sum(), bits)) < 0.7 * radius / bits, axis=1)
    queries[near] = base[rng.integers(len(base), size=near.sum())] ^ flips
    return Shape(base, queries, radius, "hamming")


SEARCHES = "search:1 search:10 search:100 search:10000 top-10:1 top-10:10000"
ALL = f"exact:1 exact:100 once {SEARCHES} dedup graph"

# Each shape with its jobs. A number after a job is the size of its batch.
SHAPES: dict[str, tuple[Callable[[np.random.Generator], Shape], str]] = {
    "30 x 128": (partial(embeddings, 30, 128), ALL),
    "700 x 128": (partial(embeddings, 700, 128), ALL),
    "1K x 1536": (partial(embeddings, 1000, 1536), ALL),
    "10K x 16": (partial(embeddings, 10_000, 16), ALL),
    "10K x 384": (partial(embeddings, 10_000, 384), ALL),
    "100K x 2, uniform": (partial(uniform, 100_000, 2), ALL),
    "200K x 3, tight clusters": (tight, ALL),
    "100K x 8, uniform": (partial(uniform, 100_000, 8), ALL),
    "100K x 12, uniform": (partial(uniform, 100_000, 12), ALL),
    "30K x 1000, sparse": (sparse, ALL),
    "100K x 128, no match": (partial(embeddings, 100_000, 128, matched=0), ALL),
    "100K x 1536": (partial(embeddings, 100_000, 1536), ALL),
    "300K x 128": (partial(embeddings, 300_000, 128), "dedup within"),
    "300K x 128, a crowd of 200K": (partial(crowded, 300_000, 200_000), "dedup"),
    "1M x 64": (partial(embeddings, 1_000_000, 64), f"exact:1 exact:100 once {SEARCHES}"),
    "10M x 32": (partial(embeddings, 10_000_000, 32), f"exact:1 {SEARCHES}"),
    "1M x 64 bits, radius 8": (partial(hashes, 64, 8), "once search:1 search:10000"),
    "1M x 256 bits, radius 31": (partial(hashes, 256, 31), "once search:1 search:10000"),
}
