"""The result of a null-model test."""

import dataclasses
from typing import Any

import jax
import numpy as np

from .._model.model import NullModel
from . import diagnostics, tails
from .probe import Probe
from .runs import Plan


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
    """

    name: str
    observed: Any
    null_mean: Any
    null_sd: Any
    ses: Any
    p_greater: Any
    p_less: Any
    p_two_sided: Any
    p_error: Any
    mean_error: Any
    ess: Any
    rhat: Any
    draws: Any = dataclasses.field(repr=False)
    traces: Any = dataclasses.field(repr=False)
    converged: bool
    num_draws: int
    num_chains: int
    burn_in: int
    thin: int
    exact: bool
    notes: tuple[str, ...]
    monitors: dict[str, np.ndarray] = dataclasses.field(repr=False)

    def __getitem__(self, name: Any) -> "NullTestResult":
        if not isinstance(self.observed, dict) or name not in self.observed:
            raise KeyError(f"{name!r} is not among this result's statistics: {', '.join(self._parts())}.")
        return dataclasses.replace(self, name=str(name), **{field: getattr(self, field)[name] for field in _PER_VALUE})

    def _parts(self) -> dict[str, "NullTestResult"]:
        """A result for each number or array."""
        paths = [path for path, _ in jax.tree.leaves_with_path(self.observed)]
        names = [jax.tree_util.keystr(path, simple=True, separator=".") or self.name for path in paths]
        columns = {field: jax.tree.leaves(getattr(self, field)) for field in _PER_VALUE}
        return {
            name: dataclasses.replace(self, name=name, **{field: leaves[k] for field, leaves in columns.items()})
            for k, name in enumerate(names)
        }

    def _scalars(self, most: int | None = None) -> dict[str, "NullTestResult"]:
        """A result for each number; if there are more than `most`, for those with the smallest p."""
        places = [(name, part, at) for name, part in self._parts().items() for at in np.ndindex(np.shape(part.ses))]
        if most and len(places) > most:
            places = sorted(places, key=lambda place: np.asarray(place[1].p_two_sided)[place[2]])[:most]
        entries = (part._entry(name + (str(list(at)) if at else ""), at) for name, part, at in places)
        return {entry.name: entry for entry in entries}

    def _entry(self, name: str, at: tuple[int, ...]) -> "NullTestResult":
        index: Any = (..., *at)
        values: dict[str, Any] = {field: np.asarray(getattr(self, field))[index][()] for field in _PER_VALUE}
        return dataclasses.replace(self, name=name, **values)

    def summary(self) -> str:
        """The result in plain words."""
        from .wording import describe_test

        return describe_test(self)

    def __str__(self) -> str:
        return self.summary()

    def plot(self, path: Any = None, *, ax: Any = None) -> Any:
        """The null histogram with the observed value, as a Matplotlib figure, saved if `path` is given."""
        from ..plots import histogram

        return histogram(self, path=path, ax=ax)

    def to_pandas(self) -> Any:
        """A data frame with a row for each value of the statistic."""
        from .._interop.frames import result_frame

        return result_frame(self)

    def to_arviz(self) -> Any:
        """The traces as ArviZ's `posterior` group, with the monitors and the observed values."""
        from .._interop.frames import result_arviz

        return result_arviz(self)


_NAMES = [field.name for field in dataclasses.fields(NullTestResult)]
_PER_VALUE = _NAMES[_NAMES.index("observed") : _NAMES.index("traces") + 1]
NUMBERS = _PER_VALUE[:-2]


TWO_ROWS = (
    "With two rows, the sums fix their overlap, which leaves nothing for {} to find: p is 1, and the null sd is 0."
)
_CONSTANT = (
    "Where {} is the same in every draw, its null sd is 0 and its effect size is undefined. The draws cannot tell "
    "whether it can never change, or only too rarely for them to show."
)


def missing_note(statistics: str) -> str:
    return (
        f"Missing cells count as zeros in {statistics}, in the observed matrix and in every draw alike. The p-values "
        "hold, but the values are not those of a complete matrix."
    )


def summarise(
    probe: Probe,
    name: str,
    observed: tuple,
    traces: tuple,
    num_draws: int,
    plan: Plan,
    monitors: dict,
    exact: bool,
    notes: list[str],
    model: NullModel,
) -> NullTestResult:
    """`observed` and `traces` hold, for each statistic of the probe, a pytree with axes [chain, draw]."""
    parts = []
    for part, value, trace in zip(probe.parts, observed, traces):
        if part.pools:
            pooled = part.pool(np.concatenate([value[0], trace.reshape(-1, *trace.shape[2:])]))
            value, trace = pooled[None, :1], pooled[1:].reshape(trace.shape[:2])
        compared = [
            _compare(one[0, 0], many, num_draws, max(part.rounding(one), part.rounding(many)))
            for one, many in zip(jax.tree.leaves(value), jax.tree.leaves(trace))
        ]
        structure: Any = jax.tree.structure(value)
        parts.append({field: structure.unflatten(each[field] for each in compared) for field in _PER_VALUE})
    values = {field: probe.named(tuple(part[field] for part in parts)) for field in _PER_VALUE}
    names = [str(each) for each in probe.names or [name]]
    if not model.structure.single and not plan.doubt:
        for each, statistic, found in zip(names, probe.parts, parts):
            if any(np.any(sd == 0) for sd in jax.tree.leaves(found["null_sd"])):
                known = model.shape[0] == 2 and getattr(statistic, "_of_row_overlaps", False)
                notes.append((TWO_ROWS if known else _CONSTANT).format(each))
    blind = [each for each, statistic in zip(names, probe.parts) if not getattr(statistic, "_skips_missing", False)]
    if model.missing is not None and blind:
        notes.append(missing_note(", ".join(blind)))
    values |= {"num_draws": num_draws, "num_chains": plan.num_chains, "burn_in": plan.burn_in, "thin": plan.thin}
    return NullTestResult(name, **values, converged=not plan.doubt, exact=exact, notes=tuple(notes), monitors=monitors)


def _compare(observed: np.ndarray, traces: np.ndarray, num_draws: int, rounding: float) -> dict[str, Any]:
    def first_draws(values: np.ndarray) -> np.ndarray:
        return values.swapaxes(0, 1).reshape(values.shape[0] * values.shape[1], *values.shape[2:])[:num_draws]

    # Integers are subtracted exactly, and a difference within rounding is made exactly 0.
    whole = traces.dtype.kind in "biu" and observed.dtype.kind in "biu"
    wide = np.int64 if whole else np.float64
    excess = (traces.astype(wide) - observed.astype(wide)).astype(np.float64)
    if rounding:
        radius = tails.tie_radius(observed.astype(wide), traces.reshape(-1, *observed.shape).astype(wide), rounding)
        excess[np.abs(excess) <= radius] = 0
    draws = first_draws(excess)
    # A statistic of wide range may have its observed value, or its squares, on quite another scale than its draws.
    centre = np.where(draws.any(0) & (not whole), traces[0, 0].astype(np.float64), observed.astype(np.float64))
    values = excess if whole else np.where(excess == 0, observed.astype(wide), traces.astype(wide)) - centre
    scale = 2.0 ** np.frexp(np.abs(values).max((0, 1)) / 2)[1]
    values = values / scale
    mean, sd = (
        first_draws(values).mean(0) * scale,
        first_draws(values - values[0, 0]).std(0, ddof=min(num_draws - 1, 1)) * scale,
    )
    p_greater, p_less = (tails.p_value(side.sum(0), num_draws) for side in (draws >= 0, draws <= 0))

    smaller = np.minimum(p_greater, p_less)
    time = diagnostics.autocorrelation_time(values)
    tail_time = diagnostics.autocorrelation_time(np.where(p_greater < p_less, excess >= 0, excess <= 0))
    tail_time = np.nan_to_num(np.where(np.isnan(tail_time), time, tail_time), nan=1)
    numbers = {
        "observed": observed,
        "null_mean": centre + mean,
        "null_sd": sd,
        "ses": tails.effect_size(observed.astype(np.float64) - centre, mean, sd),
        "p_greater": p_greater,
        "p_less": p_less,
        "p_two_sided": tails.two_sided(p_greater, p_less),
        "p_error": np.sqrt(smaller * (1 - smaller) * tail_time / num_draws),
        "mean_error": sd * np.sqrt(np.nan_to_num(time) / num_draws),
        "ess": num_draws / time,
        "rhat": diagnostics.rhat(values),
    }
    plain = {field: np.asarray(value).item() if np.ndim(value) == 0 else value for field, value in numbers.items()}
    return {**plain, "draws": first_draws(traces), "traces": traces}
