"""Small squares cut from the photographs, and edited copies of them."""

from dataclasses import dataclass

import cv2
import numpy as np

from .files import Array


@dataclass(frozen=True)
class Cropping:
    """Squares from `side` to `widest` pixels wide, of random place and orientation, scaled to `side`."""

    side: int
    widest: int
    # The mean difference between a crop and its blur. Crops with little are sky or a gradient, and all
    # look alike.
    least_detail: float

    def crops(self, images: list[Array], count: int, seed: int) -> Array:
        rng = np.random.default_rng([5, seed])
        kept: list[Array] = []
        while len(kept) < count:
            image = images[rng.integers(len(images))]
            side = rng.integers(self.side, min(self.widest, *image.shape[:2]) + 1)
            top, left = (rng.integers(extent - side + 1) for extent in image.shape[:2])
            square = image[top : top + side, left : left + side]
            crop = cv2.resize(square, (self.side, self.side), interpolation=cv2.INTER_AREA)
            if cv2.absdiff(crop, cv2.blur(crop, (7, 7))).mean() >= self.least_detail:
                kept.append(np.rot90(crop[:, :: rng.choice([1, -1])], int(rng.integers(4))))
        return np.array(kept)


def edited(crop: Array, rng: np.random.Generator) -> Array:
    """A copy as it might be posted again: trimmed, lit differently and compressed."""
    side = len(crop)
    top, left, bottom, right = rng.integers(0, 3, 4)
    trimmed = cv2.resize(crop[top : side - bottom, left : side - right], (side, side))
    lit = np.clip(trimmed * rng.uniform(0.85, 1.15) + rng.uniform(-10, 10), 0, 255).astype(np.uint8)
    _, jpeg = cv2.imencode(".jpg", lit, [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(80, 96))])
    return np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR))
