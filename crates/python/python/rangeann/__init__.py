"""Find every vector within a radius of a query."""

from ._dedup import Duplicates, dedup
from ._exact import RadiusAdvice, RadiusRow, exact_search, suggest_radius
from ._ids import RowNumbers
from ._index import Index
from ._joins import radius_neighbors_graph
from ._native import Calibration, __version__
from ._results import Estimate, RecallEstimate, TruncatedWarning

__all__ = [
    "Calibration",
    "Duplicates",
    "Estimate",
    "Index",
    "RadiusAdvice",
    "RadiusRow",
    "RecallEstimate",
    "RowNumbers",
    "TruncatedWarning",
    "__version__",
    "dedup",
    "exact_search",
    "radius_neighbors_graph",
    "suggest_radius",
]
