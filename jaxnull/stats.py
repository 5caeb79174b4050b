"""Built-in statistics. Rows are the things compared (species, genes, senators) and columns are sites.

Each takes one matrix, and its `about` says what it measures. Any other function of a matrix is a statistic too.
"""

from ._stats.cells import diagonal_divergence, reciprocity
from ._stats.cooccurrence import (
    c_score,
    checkerboard_pairs,
    mean_squared_overlap,
    species_combinations,
)
from ._stats.graphs import assortativity, transitivity, triangles
from ._stats.moments import c_score_skew, c_score_variance
from ._stats.nestedness import discrepancy, nested_subsets, nodf, nodf_columns, nodf_rows
from ._stats.rasch import rasch_t1, rasch_t10, rasch_t11

__all__ = [
    "assortativity",
    "c_score",
    "c_score_skew",
    "c_score_variance",
    "checkerboard_pairs",
    "diagonal_divergence",
    "discrepancy",
    "mean_squared_overlap",
    "nested_subsets",
    "nodf",
    "nodf_columns",
    "nodf_rows",
    "rasch_t1",
    "rasch_t10",
    "rasch_t11",
    "reciprocity",
    "species_combinations",
    "transitivity",
    "triangles",
]
