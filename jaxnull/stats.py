"""Built-in statistics. Rows are the things compared (species, genes, senators) and columns are sites.

Each takes one matrix, and its `about` says what it measures. Those that need a tree, distances or modules are made
from them first, as in `mpd(tree)`. Any other function of a matrix is a statistic too.
"""

from ._stats.cells import diagonal_divergence, reciprocity
from ._stats.community import modularity, sorensen, sorensen_nestedness, sorensen_turnover, v_ratio
from ._stats.cooccurrence import (
    c_score,
    checkerboard_pairs,
    mean_squared_overlap,
    species_combinations,
    togetherness,
)
from ._stats.distances import mntd, mpd
from ._stats.graphs import assortativity, transitivity, triangles
from ._stats.moments import c_score_skew, c_score_variance
from ._stats.nestedness import discrepancy, nested_subsets, nodf, nodf_columns, nodf_rows
from ._stats.phylogenetic import faith_pd, phylogenetic_endemism, rpd, rpe, weighted_endemism
from ._stats.rasch import rasch_t1, rasch_t10, rasch_t11

__all__ = [
    "assortativity",
    "c_score",
    "c_score_skew",
    "c_score_variance",
    "checkerboard_pairs",
    "diagonal_divergence",
    "discrepancy",
    "faith_pd",
    "mean_squared_overlap",
    "mntd",
    "modularity",
    "mpd",
    "nested_subsets",
    "nodf",
    "nodf_columns",
    "nodf_rows",
    "phylogenetic_endemism",
    "rasch_t1",
    "rasch_t10",
    "rasch_t11",
    "reciprocity",
    "rpd",
    "rpe",
    "sorensen",
    "sorensen_nestedness",
    "sorensen_turnover",
    "species_combinations",
    "togetherness",
    "transitivity",
    "triangles",
    "v_ratio",
    "weighted_endemism",
]
