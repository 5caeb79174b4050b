"""The built-in statistics by name."""

from . import cells, cooccurrence, graphs, moments, nestedness, rasch
from .base import Statistic

BUILT_IN = {
    value.name: value
    for module in (cells, cooccurrence, graphs, moments, nestedness, rasch)
    for value in vars(module).values()
    if isinstance(value, Statistic)
}


def built_in(name: str) -> Statistic:
    if name not in BUILT_IN:
        raise ValueError(f"There is no statistic {name!r}. Choose from {', '.join(sorted(BUILT_IN))}.")
    return BUILT_IN[name]
