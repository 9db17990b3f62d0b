"""Find every vector within a radius of a query."""

from ._index import Index, TruncatedWarning
from ._joins import dedup, radius_neighbors_graph
from ._native import Calibration, __version__

__all__ = ["Calibration", "Index", "TruncatedWarning", "__version__", "dedup", "radius_neighbors_graph"]
