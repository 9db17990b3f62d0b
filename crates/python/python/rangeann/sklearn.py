"""A transformer for scikit-learn's pipelines. It needs scikit-learn 1.6 or later."""

from __future__ import annotations

from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ._arguments import Metric
from ._index import DEFAULT_RECALL, Index
from ._joins import as_graph

__all__ = ["RadiusNeighborsTransformer"]

# By scikit-learn's names. Its "hamming" is a share of unpacked values, so it is not among them.
METRICS: dict[str, Metric] = {
    "minkowski": "euclidean",
    "euclidean": "euclidean",
    "l2": "euclidean",
    "sqeuclidean": "sqeuclidean",
    "cosine": "cosine",
}


class RadiusNeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turns rows into a sparse graph of the fitted rows within `radius`, as scikit-learn's own class does.

    `mode` is "distance" or "connectivity". "minkowski" is the Euclidean distance. `recall` is the share of
    the neighbours to find, and 1 is exact. `n_jobs` is the number of threads, and by default all cores.
    """

    index_: Index
    n_samples_fit_: int

    def __init__(
        self,
        *,
        radius: float = 1.0,
        metric: str = "minkowski",
        mode: Literal["distance", "connectivity"] = "distance",
        recall: float = DEFAULT_RECALL,
        n_jobs: int | None = None,
    ) -> None:
        self.radius = radius
        self.metric = metric
        self.mode = mode
        self.recall = recall
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: object = None) -> RadiusNeighborsTransformer:
        """Index the rows of `X`."""
        if self.metric not in METRICS:
            raise ValueError(f"metric must be one of {', '.join(METRICS)}, but is {self.metric!r}")
        if self.mode not in ("distance", "connectivity"):
            raise ValueError(f'mode must be "distance" or "connectivity", but is {self.mode!r}')
        if not isinstance(self.radius, Real) or not self.radius >= 0:
            raise ValueError(f"radius must be a number from 0 up, but is {self.radius!r}")
        rows = validate_data(self, X, accept_sparse="csr")
        self.index_ = Index.build(rows, METRICS[self.metric], threads=self._threads())
        self.n_samples_fit_ = self._n_features_out = len(self.index_)
        return self

    def transform(self, X: ArrayLike) -> csr_matrix:
        """A row for each of `X` and a column for each fitted row. Zero distances are stored."""
        check_is_fitted(self)
        rows = validate_data(self, X, accept_sparse="csr", reset=False)
        found = self.index_.range_search(rows, self.radius, recall=self.recall, threads=self._threads())
        graph = as_graph(found, self.radius, self.n_samples_fit_)
        if self.mode == "connectivity":
            graph.data = np.ones_like(graph.data)
        return graph

    def _threads(self) -> int | None:
        return self.n_jobs if self.n_jobs and self.n_jobs > 0 else None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
