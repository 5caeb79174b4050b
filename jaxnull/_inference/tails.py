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
