"""GIST descriptors (Oliva and Torralba, 2001) of crops of the photographs."""

from pathlib import Path

import cv2
import numpy as np

from .cores import on_all_cores
from .crops import Cropping
from .files import ALL_QUERY_ROWS, Array, write_floats
from .photos import parted, photos

BASE_ROWS = 100_000
SIDE = 32
# As among real images, the crops with the least detail have nearly the same descriptor. They make the tail.
CROPPING = Cropping(SIDE, widest=80, least_detail=3.0)
# The photographs are shrunk first, so that a crop shows more of a scene.
SHRINK = 0.25
GRID = 4
ORIENTATIONS_BY_SCALE = [8, 8, 4]
# The width of the Gaussian that tells lighting from detail, in cycles per image.
LIGHTING_CYCLES = 4
BATCH = 16


def frequencies(side: int) -> Array:
    """The frequency of each entry of a Fourier transform, as a complex number in cycles per image."""
    steps = np.fft.fftfreq(side, 1 / side)
    return np.asarray(steps + 1j * steps[:, None])


def gabor_filters() -> Array:
    """The transfer functions of a bank of Gabor filters, each scale 1.85 times as coarse as the last."""
    plane, filters = frequencies(SIDE) / SIDE, []
    for scale, orientations in enumerate(ORIENTATIONS_BY_SCALE):
        radial = 3.5 * (np.abs(plane) / (0.3 / 1.85**scale) - 1) ** 2
        for orientation in range(orientations):
            turn = np.angle(plane * np.exp(1j * np.pi * orientation / orientations))
            filters.append(np.exp(-radial - 2 * np.pi * (orientations / 8) ** 2 * turn**2))
    return np.array(filters, np.float32)


def even_contrast(images: Array) -> Array:
    """The logarithm of each channel, without its lighting, over the local contrast."""
    margin = 5
    logs = np.pad(np.log1p(images, dtype=np.float32), [(0, 0)] * 2 + [(margin, margin)] * 2, "symmetric")
    low_pass = 0.5 ** (np.abs(frequencies(SIDE + 2 * margin)) / LIGHTING_CYCLES) ** 2

    def blur(planes: Array) -> Array:
        return np.asarray(np.fft.ifft2(np.fft.fft2(planes) * low_pass.astype(np.float32)).real)

    detail = logs - blur(logs)
    contrast = np.sqrt(np.abs(blur(detail.mean(axis=1, keepdims=True) ** 2)))
    return np.asarray(detail / (0.2 + contrast))[..., margin:-margin, margin:-margin]


def describe(images: Array) -> Array:
    """The mean response of each filter, in each channel and each cell of the grid: 960 floats."""
    filters = gabor_filters()
    # A product with these is the inverse Fourier transform, which at this size beats a fast one.
    waves = np.fft.ifft(np.eye(SIDE)).astype(np.complex64)
    cells = np.repeat(np.eye(GRID, dtype=np.float32), SIDE // GRID, axis=0) * GRID / SIDE

    def on_both_axes(planes: Array, matrix: Array) -> Array:
        half = (planes.reshape(-1, SIDE) @ matrix).reshape(-1, SIDE, matrix.shape[1])
        return np.asarray(half.transpose(0, 2, 1).reshape(-1, SIDE) @ matrix)

    def of_batch(batch: Array) -> Array:
        spectra = np.fft.fft2(even_contrast(batch.transpose(0, 3, 1, 2)))[:, :, None] * filters
        return on_both_axes(np.abs(on_both_axes(spectra, waves)), cells).reshape(len(batch), -1)

    return np.vstack(on_all_cores(of_batch, np.split(images, range(BATCH, len(images), BATCH))))


def photo_gist(out: Path) -> None:
    """Colour GIST descriptors (f32, 960-d), like GIST."""
    coloured = photos(out, cv2.IMREAD_COLOR_RGB)
    lefts, strips = parted(
        cv2.resize(image, None, fx=SHRINK, fy=SHRINK, interpolation=cv2.INTER_AREA) for image in coloured
    )
    base, queries = CROPPING.crops(lefts, BASE_ROWS, 0), CROPPING.crops(strips, ALL_QUERY_ROWS, 1)
    write_floats(out, "photo-gist", describe(base), describe(queries))
