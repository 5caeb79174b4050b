"""The built-in statistics by name."""

from collections.abc import Callable
from difflib import get_close_matches

from . import cells, community, cooccurrence, distances, graphs, moments, nestedness, phylogenetic, rasch
from .statistic import Statistic

BUILT_IN = {
    value.name: value
    for module in (cells, community, cooccurrence, graphs, moments, nestedness, phylogenetic, rasch)
    for value in vars(module).values()
    if isinstance(value, Statistic)
}
# Those that are made from something, and what that is.
MAKERS: dict[str, tuple[Callable[..., Statistic], str]] = {
    "mpd": (distances.mpd, "distances"),
    "mntd": (distances.mntd, "distances"),
    "faith_pd": (phylogenetic.faith_pd, "tree"),
    "phylogenetic_endemism": (phylogenetic.phylogenetic_endemism, "tree"),
    "rpd": (phylogenetic.rpd, "tree"),
    "rpe": (phylogenetic.rpe, "tree"),
    "modularity": (community.modularity, "row_modules, column_modules"),
}


def built_in(name: str) -> Statistic:
    if name in MAKERS:
        raise ValueError(f"{name} needs more than the matrix. Pass jaxnull.stats.{name}({MAKERS[name][1]}).")
    if name not in BUILT_IN:
        names = sorted(BUILT_IN | MAKERS)
        guess = "".join(f" Did you mean {near}?" for near in get_close_matches(name, names, 1))
        raise ValueError(f"There is no statistic {name!r}.{guess} Choose from {', '.join(names)}.")
    return BUILT_IN[name]
