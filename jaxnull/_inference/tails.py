"""The conventions for p-values and effect sizes."""

from typing import Any

import numpy as np


def p_value(at_least_as_extreme: Any, num_draws: int) -> Any:
    """The observed matrix counts as a draw, so p is never 0."""
    return (1 + at_least_as_extreme) / (1 + num_draws)


def two_sided(p_greater: Any, p_less: Any) -> Any:
    return np.minimum(1.0, 2 * np.minimum(p_greater, p_less))


def effect_size(observed: Any, mean: Any, sd: Any) -> Any:
    """NaN where the sd is 0."""
    return (observed - mean) / np.where(sd > 0, sd, np.nan)


def tie_radius(observed: Any, draws: np.ndarray, rounding: float) -> Any:
    """For each value, the distance from `observed` within which a draw differs by rounding alone.

    Such draws form a cluster that is narrow on the scale of `rounding`, and far from every other value. Only the
    values nearby are consulted, so an increasing function of a statistic has the same ties.
    """
    values = draws.reshape(len(draws), -1)
    excess = values - np.ravel(observed)
    distance, size, radius = np.abs(excess), np.abs(observed).ravel(), np.zeros(excess.shape[1])
    widest = 256 * rounding * np.maximum(size, distance.max(0))
    for k in np.flatnonzero(((distance > 0) & (distance <= widest)).any(0)):
        steps = np.unique(distance[:, k])
        near, gap = steps[:-1], steps[1:]
        # Where terms cancel, errors follow the terms and not the result. The spacing of the values stands for them.
        spaced = near < min(excess[:, k].max(), -excess[:, k].min())
        spaced |= (near >= size[k]) & (values[:, k].min() <= 0 <= values[:, k].max())
        tied = (near <= 8 * rounding * size[k]) & (4 * near <= gap)
        tied |= (near <= 256 * rounding * np.maximum(size[k], spaced * gap)) & (1000 * near <= gap)
        radius[k] = steps[-1] if steps[-1] <= 8 * rounding * size[k] else near[tied].max(initial=0)
    return radius.reshape(np.shape(observed))
