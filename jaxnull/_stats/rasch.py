"""Ponocny's (2001) tests of the Rasch model, scaled as in R's eRm. Rows are persons and columns are items."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._bits.arrays import namespace
from .._bits.words import count, overlaps, pack
from .base import Shape, Statistic, ratio, real
from .view import View


def _solved_together(view: View) -> Array:
    return overlaps(view.columns, view.columns)


def _by_pair(both: Any) -> tuple[Any, Any, Any]:
    """For each pair of items i < j, how many persons solved both, i, and j."""
    first, second = np.triu_indices(both.shape[-1], 1)
    return both[..., first, second], both[..., first, first], both[..., second, second]


def _agreements(tally: Any, shape: Shape) -> Any:
    both, first, second = _by_pair(tally)
    return shape[0] - first - second + 2 * both


def _in_score_groups(view: View) -> list[Array]:
    scores = count(view.rows)
    # Above the median is the same as having at least half of the persons strictly below.
    below = (scores[:, None] < jnp.arange(view.shape[1] + 1)).sum(0)
    high = 2 * below[scores] >= view.shape[0]
    groups = [pack(view.matrix.T & group) for group in (high, ~high)]
    return [overlaps(group, group) for group in groups]


def _invariance(tally: list[Any], shape: Shape) -> Any:
    (both, first, second), (low_both, low_first, low_second) = (_by_pair(real(group)) for group in tally)
    return 2 * abs((first - both) * (low_second - low_both) - (second - both) * (low_first - low_both)).sum(-1)


def _correlations(tally: Any, shape: Shape) -> Any:
    both, first, second = _by_pair(real(tally))
    m = shape[0]
    return ratio(m * both - first * second, namespace(both).sqrt(first * (m - first) * second * (m - second)))


rasch_t1 = Statistic(
    "rasch_t1",
    "For each pair of items i < j, the persons who answer both alike. High means local dependence.",
    _solved_together,
    _agreements,
)
rasch_t10 = Statistic(
    "rasch_t10",
    "How far the order of item difficulties differs between persons above the median score and the rest.",
    _in_score_groups,
    _invariance,
)
rasch_t11 = Statistic(
    "rasch_t11",
    "The total distance of the item correlations from their means over the draws. High means local dependence.",
    _solved_together,
    _correlations,
    _pool=lambda correlations: 2 * abs(correlations - correlations.mean(0)).sum(-1),
    _rounding=1e-12,
)
