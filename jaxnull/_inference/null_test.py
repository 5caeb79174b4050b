"""Is the observed matrix unusual under the null model?"""

import warnings
from functools import partial

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray, PyTree

from .._bits.transforms import without_mesh
from .._model.model import NullModel
from .._report import prose
from .._report.comparison import Comparison
from .._sampling.choose import sampler_for
from .._sampling.sampler import Method, Reducer, Settings, Traces, Verdict
from .._sampling.statistic_set import StatisticLike, StatisticSet, name_of, statistic_set
from .._stats.base import AbstractStatistic
from .._stats.cooccurrence import c_score
from . import tails
from .result import NullTestResult, named_leaves


@without_mesh
def null_test(
    key: PRNGKeyArray,
    model: NullModel,
    statistic: StatisticLike = c_score,
    num_draws: int = 10_000,
    *,
    num_chains: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    method: Method = "auto",
    exact: bool = False,
    mesh: Mesh | None = None,
    progress: bool = False,
    max_seconds: float | None = None,
) -> NullTestResult:
    """Compare a statistic of the model's matrix with its values on `num_draws` draws, over all chains.

    Args:
        statistic: a function from one matrix to a number, an array or a dict of those, in JAX or plain NumPy; or a
            list or dict of such functions, which then share the draws.
        num_chains, burn_in, thin: None lets a pilot run choose. If the draws then show that the chains have not
            converged, the lengths are doubled, up to three times, before a warning.
        exact: use Besag and Clifford's p-value, which is valid however slowly the chain mixes. One chain runs
            `burn_in` steps backwards from the observed matrix (by default 100 to 1,000 sweeps), and each draw
            runs as many forwards from there.
        max_seconds: stop after about this long, and report the draws made. Compilation cannot be cut short.
        method, mesh, progress: as for `sample`.
    """
    settings = Settings(num_draws, num_chains, burn_in, thin, method, mesh, progress, max_seconds).checked()
    sampler, num_draws, name = sampler_for(key, model, settings, exact=exact), settings.num_draws, name_of(statistic)
    statistics = statistic_set(statistic, model, sampler.template)
    observed = sampler.observe(statistics)
    _KeepAll(statistics, name).traces(observed, "the observed matrix")  # a faulty statistic fails before the pilot run
    if model.structure.single:
        traces = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (1, num_draws, *leaf.shape[2:])), observed)
        verdict, notes = Verdict(num_draws, 1, 0, 0, {}), [prose.ONLY_ONE]
    else:
        _, traces, verdict = sampler.run(statistics, partial(_KeepAll, statistics, name))
        observed = sampler.observe(statistics)  # by the very code that gave the draws, so that ties are ties
        notes = [prose.describe_failure(verdict.failure, verdict.advice, exact)] if verdict.failure else []
        for note in notes:
            warnings.warn(note, stacklevel=4)

    judged, num_draws = not notes, verdict.num_draws
    notes += prose.describe_stop(num_draws, settings.num_draws, verdict.interrupted)
    parts = [_compare(*each, num_draws, sampler.independent) for each in zip(statistics.parts, observed, traces)]
    named = list(zip(map(str, statistics.names or [name]), statistics.parts, parts))
    for each, kind, found in named if judged else ():
        if any(np.any(sd == 0) for sd in jax.tree.leaves(found["null_sd"])):
            notes.append(
                (
                    prose.TWO_ROWS if model.shape[0] == 2 and not model.law and kind.of_row_overlaps else prose.CONSTANT
                ).format(each)
            )
    if model.analysis.missing is not None and (blind := [each for each, kind, _ in named if not kind.skips_missing]):
        notes.append(prose.MISSING.format(", ".join(blind)))
    return NullTestResult(
        name,
        **{field: statistics.named(tuple(part[field] for part in parts)) for field in Comparison._fields},
        converged=not verdict.failure,
        num_draws=num_draws,
        num_chains=verdict.num_chains,
        burn_in=verdict.burn_in,
        thin=verdict.thin,
        exact=exact and not sampler.independent,
        notes=tuple(notes),
        monitors=verdict.monitors,
        null=model.null,
        independent=sampler.independent,
    )


class _KeepAll(Reducer):
    def __init__(self, statistics: StatisticSet, name: str):
        self._statistics, self._name = statistics, name

    def traces(self, kept: PyTree, where: str = "some draws") -> Traces:
        """The values by name, if they are all finite numbers."""
        named = named_leaves(self._statistics.named(kept), self._name)
        if not named:
            raise TypeError(f"{self._name} returned nothing for {where}. Make it return a number.")
        for name, leaf in named.items():
            if leaf.dtype.kind in "OUSc":
                raise TypeError(f"{name} must return real numbers, not {leaf.flat[0]!r}.")
            if not np.isfinite(leaf).all():
                raise ValueError(f"{name} is NaN or infinite for {where}. Make it finite for every valid matrix.")
        return {name: leaf for name, leaf in named.items() if leaf.size}


def _compare(
    statistic: AbstractStatistic, observed: PyTree, traces: PyTree, num_draws: int, independent: bool
) -> dict[str, PyTree]:
    """Each field of the result, in the form of the statistic's value. The arguments have axes [chain, draw]."""
    if statistic.pools:
        pooled = statistic.pool(np.concatenate([observed[0], traces.reshape(-1, *traces.shape[2:])]))
        observed, traces = pooled[None, :1], pooled[1:].reshape(traces.shape[:2])
    leaves, structure = jax.tree.flatten(observed)
    compared = [
        tails.compare(one[0, 0], many, num_draws, max(statistic.rounding(one), statistic.rounding(many)), independent)
        for one, many in zip(leaves, jax.tree.leaves(traces))
    ]
    return {field: jax.tree.unflatten(structure, [each[field] for each in compared]) for field in Comparison._fields}
