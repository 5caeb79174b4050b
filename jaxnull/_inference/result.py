"""The result of a null-model test."""

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import PyTree

from .._files.write import PathLike
from .._report import frames, prose
from .._report.comparison import Comparison, Comparisons

if TYPE_CHECKING:
    from arviz import InferenceData
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclasses.dataclass(frozen=True, eq=False)
class NullTestResult:
    """The attributes from `observed` to `traces` have the statistic's form: numbers, arrays, or dicts of them.

    For a dict, `result[name]` is the result of one entry.

    Attributes:
        ses: (observed − null_mean) / null_sd; NaN where the sd is 0.
        p_greater, p_less: (1 + draws at least as extreme) / (1 + draws). Ties count in both.
        p_two_sided: twice the smaller of the two, and at most 1.
        p_error: the Monte Carlo standard error of the smaller one-sided p-value.
        mean_error: the Monte Carlo standard error of `null_mean`.
        ess, rhat: the effective sample size and split R-hat; NaN for a constant statistic.
        draws: the statistic's `num_draws` values, along the first axis.
        traces: its values with axes [chain, draw]. Chains are equally long, so these may be a few more.
        converged: whether the statistic and the `monitors` passed every check.
        notes: what to know before using the result, in plain words.
        null: the null model, in plain words.
        independent: whether the draws were made directly, with no chain.
    """

    name: str
    observed: PyTree
    null_mean: PyTree
    null_sd: PyTree
    ses: PyTree
    p_greater: PyTree
    p_less: PyTree
    p_two_sided: PyTree
    p_error: PyTree
    mean_error: PyTree
    ess: PyTree
    rhat: PyTree
    draws: PyTree = dataclasses.field(repr=False)
    traces: PyTree = dataclasses.field(repr=False)
    converged: bool
    num_draws: int
    num_chains: int
    burn_in: int
    thin: int
    exact: bool
    notes: tuple[str, ...]
    monitors: dict[str, np.ndarray] = dataclasses.field(repr=False)
    null: str = ""
    independent: bool = False

    def __getitem__(self, name: Hashable) -> "NullTestResult":
        if not isinstance(self.observed, dict) or name not in self.observed:
            raise KeyError(f"{name!r} is not among this result's statistics: {', '.join(comparisons(self))}.")
        return dataclasses.replace(
            self, name=str(name), **{field: getattr(self, field)[name] for field in Comparison._fields}
        )

    def summary(self) -> str:
        """The result in plain words."""
        run = prose.describe_run(self.num_draws, self.num_chains, self.burn_in, self.thin, self.converged)
        if self.independent:
            run = prose.describe_independent(self.num_draws)
        elif self.exact:
            run = f"Besag–Clifford exact p-values from {self.num_draws:,} runs of {self.burn_in:,} steps."
        closing = [*prose.describe_null(self.null), *[run] * bool(self.monitors), *self.notes]
        return prose.describe_test(comparisons(self), self.num_draws, self.converged or self.exact, closing)

    def __str__(self) -> str:
        return self.summary()

    def plot(self, path: PathLike | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """The null histogram with the observed value, as a Matplotlib figure, saved if `path` is given."""
        from .._report.figures import histogram

        return histogram({"null": comparisons(self)}, set() if self.converged else {"null"}, path, ax)

    def table(self) -> dict[str, list]:
        """Labelled columns, with a row for each value of the statistic."""
        return frames.comparison_table(comparisons(self), self.converged)

    def to_pandas(self) -> "DataFrame":
        """`table` as a data frame."""
        return frames.frame(self.table()).set_index("statistic")

    def to_arviz(self) -> "InferenceData":
        """The traces as ArviZ's `posterior` group, with the monitors and the observed values."""
        return frames.inference_data(comparisons(self), {} if self.exact else self.monitors)


def named_leaves(tree: PyTree, default: str) -> dict[str, np.ndarray]:
    """A statistic's numbers and arrays, each named by its path, or by `default` if it stands alone."""
    leaves = jax.tree.leaves_with_path(tree)
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or default: np.asarray(leaf) for path, leaf in leaves
    }


def comparisons(result: NullTestResult) -> Comparisons:
    fields = [named_leaves(getattr(result, field), result.name) for field in Comparison._fields]
    return {name: Comparison(*(field[name] for field in fields)) for name in fields[0]}
