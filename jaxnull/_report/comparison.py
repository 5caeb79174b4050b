"""One statistic beside its null draws, as plain numbers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Comparison(NamedTuple):
    """The fields are those of `NullTestResult`, each an array of the statistic's shape after any axes of draws."""

    observed: np.ndarray
    null_mean: np.ndarray
    null_sd: np.ndarray
    ses: np.ndarray
    p_greater: np.ndarray
    p_less: np.ndarray
    p_two_sided: np.ndarray
    p_error: np.ndarray
    mean_error: np.ndarray
    ess: np.ndarray
    rhat: np.ndarray
    draws: np.ndarray
    traces: np.ndarray


NUMBERS = Comparison._fields[:-2]
Comparisons = dict[str, Comparison]  # by the statistic's name


def each_value(comparisons: Comparisons) -> Iterator[tuple[str, Comparison, tuple[int, ...]]]:
    """The name of each single number, its statistic, and its index there."""
    for name, part in comparisons.items():
        for at in np.ndindex(part.ses.shape):
            yield name + (str(list(at)) if at else ""), part, at


def scalars(comparisons: Comparisons, most: int | None = None) -> Comparisons:
    """A comparison for each number; if there are more than `most`, for those with the smallest p."""
    values = list(each_value(comparisons))
    if most and len(values) > most:
        values = sorted(values, key=lambda value: value[1].p_two_sided[value[2]])[:most]
    return {
        name: Comparison(*(field[(slice(None),) * (field.ndim - len(at)) + at] for field in part))
        for name, part, at in values
    }
