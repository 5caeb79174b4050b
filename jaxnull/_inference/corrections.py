"""Corrections for multiple testing, of pairs or of the values of one statistic."""

import math
from typing import NamedTuple

import numpy as np

from .tails import p_value, two_sided

CORRECTIONS = {"bh": "Benjamini–Hochberg", "holm": "Holm", "max": "max-statistic", "none": "no"}
ALTERNATIVES = ("greater", "less", "two-sided")


class Correction(NamedTuple):
    method: str
    alternative: str
    alpha: float

    def checked(self) -> "Correction":
        for name, value, choices in (
            ("correction", self.method, CORRECTIONS),
            ("alternative", self.alternative, ALTERNATIVES),
        ):
            if value not in choices:
                raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
        if not 0 < self.alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, such as 0.05, not {self.alpha!r}.")
        return self

    @property
    def words(self) -> str:
        return f"p ≤ {self.alpha:g} with {CORRECTIONS[self.method]} correction"

    def apply(self, greater: np.ndarray, less: np.ndarray) -> np.ndarray:
        """Under "max", the tails must be those of the most extreme value. An undefined p-value is no test."""
        p = np.array({"greater": greater, "less": less, "two-sided": two_sided(greater, less)}[self.alternative])
        if self.method in ("bh", "holm"):
            k = np.count_nonzero(~np.isnan(p))
            order = np.argsort(p, None, kind="stable")[:k]
            if self.method == "bh":
                p.flat[order] = np.minimum.accumulate((p.flat[order] * k / np.arange(1, k + 1))[::-1])[::-1]
            else:
                p.flat[order] = np.minimum(np.maximum.accumulate(p.flat[order] * np.arange(k, 0, -1)), 1)
        return p

    def shortage(self, adjusted: np.ndarray, num_draws: int, thing: str) -> str | None:
        """A warning, if the draws are too few to reach `alpha`."""
        k = np.count_nonzero(~np.isnan(adjusted))
        tests = {"bh": k / max(int(np.sum(adjusted <= self.alpha)), 1), "holm": k}.get(self.method, 1)
        needed = math.ceil((1 + (self.alternative == "two-sided")) * tests / self.alpha - 1 - 1e-9)
        other = ', or the "max" correction' if tests > 1 else ""
        return (
            None
            if num_draws >= needed
            else (
                f"{num_draws:,} draws are too few for {k:,} {thing}s with {CORRECTIONS[self.method]} correction: "
                f"a {thing} that no draw matches still cannot reach p ≤ {self.alpha:g}. Use {needed:,} draws or "
                f"more{other}."
            )
        )


def against_extremes(observed: np.ndarray, largest: np.ndarray, smallest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The upper and lower p-values of standardised values, against the most extreme ones of each draw."""
    beyond = (
        len(largest) - np.searchsorted(np.sort(largest), observed, "left"),
        np.searchsorted(np.sort(smallest), observed, "right"),
    )
    greater, less = (np.where(np.isnan(observed), np.nan, p_value(each, len(largest))) for each in beyond)
    return greater, less
