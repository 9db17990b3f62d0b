"""Lengths and principal axes of rows of vectors."""

import numpy as np

from .files import Array


def unit(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


class PrincipalAxes:
    """The centre of some rows, and their variances along the columns of `axes`, largest first."""

    def __init__(self, rows: Array) -> None:
        self.centre = rows.mean(axis=0)
        variances, axes = np.linalg.eigh(np.cov(rows, rowvar=False))
        self.variances, self.axes = variances[::-1], axes[:, ::-1]

    def project(self, rows: Array, dim: int) -> Array:
        return np.asarray((rows - self.centre) @ self.axes[:, :dim])

    def whiten(self, rows: Array, dim: int) -> Array:
        return np.asarray((rows - self.centre) @ (self.axes[:, :dim] / np.sqrt(self.variances[:dim])))
