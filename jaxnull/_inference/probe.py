"""What is computed from each draw: the user's statistics, and the kernel's monitors."""

from collections.abc import Mapping
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from .. import stats
from .._bits.xla import materialize
from .._kernels.base import AbstractStepper
from .._kernels.switch import Switch
from .._model.model import NullModel
from .._model.sparse import SparseMatrix, as_dense, as_sparse
from .._stats.base import AbstractStatistic, Shape
from .._stats.custom import as_statistic
from .._stats.view import View

_CELLS_AT_ONCE = 2**19  # of the matrices whose statistics are computed together, so that they stay in the cache


def monitors(kernel: AbstractStepper, data: Any) -> dict[str, Any]:
    return kernel._monitors(data)


@final
class Probe(eqx.Module):
    """One statistic, or several with `names`, as a look at a team."""

    parts: tuple[AbstractStatistic, ...]
    names: tuple[Any, ...] | None = eqx.field(static=True)
    shape: Shape = eqx.field(static=True)
    missing: Any  # the mask, if a statistic reads it

    def __call__(self, kernel: AbstractStepper, data: Any) -> tuple:
        return self._each(kernel, data, lambda part, view: part.tally(view))

    def _each(self, kernel: AbstractStepper, data: Any, function: Any) -> tuple:
        def one(chain: Any) -> tuple:
            view = View(kernel._state(chain), self.missing)
            return tuple(function(part, view) for part in self.parts)

        chains = jax.tree.map(lambda leaf: materialize(jnp.moveaxis(leaf, -1, 0)), data) if kernel._chain_axis else data
        fit = max(_CELLS_AT_ONCE // (self.shape[0] * self.shape[1]), 1)
        together = 1 << fit.bit_length() - 1
        if together >= len(jax.tree.leaves(chains)[0]) > 1:
            return jax.vmap(one)(chains)
        return lax.map(one, chains, batch_size=together if together > 1 else None)

    def finish(self, tallies: tuple, like: SparseMatrix | Shape) -> tuple:
        return tuple(part.finish(tally, like) for part, tally in zip(self.parts, tallies))

    def named(self, values: tuple) -> Any:
        return values[0] if self.names is None else dict(zip(self.names, values))


@final
class TracedProbe(eqx.Module):
    """A probe that leaves nothing for the host to finish."""

    probe: Probe

    def __call__(self, kernel: AbstractStepper, data: Any) -> tuple:
        return self.probe._each(kernel, data, lambda part, view: part.traced(view))


def draws_look_like(kernel: AbstractStepper, model: NullModel) -> SparseMatrix | Shape:
    """The `like` of `AbstractStatistic.finish`."""
    if not isinstance(kernel, Switch):
        return model.shape
    return model._ones or as_sparse(model.matrix)


def name_of(statistic: Any) -> str:
    name = statistic if isinstance(statistic, str) else getattr(statistic, "__name__", "statistic")
    return "statistic" if name == "<lambda>" else name


def probe_for(statistic: Any, model: NullModel, kernel: AbstractStepper, precise: bool) -> Probe:
    """`statistic` is a function or a built-in's name, or a list or dict of those."""

    def wrap(statistic: Any) -> AbstractStatistic:
        if isinstance(statistic, str):
            if statistic not in stats.__all__:
                raise ValueError(f"There is no statistic {statistic!r}. Choose from {', '.join(stats.__all__)}.")
            statistic = getattr(stats, statistic)
        if isinstance(statistic, AbstractStatistic):
            return statistic
        if not callable(statistic):
            raise TypeError(
                f"A statistic must be a function of a matrix, such as jaxnull.stats.c_score, not {statistic!r}."
            )
        like = draws_look_like(kernel, model)
        example = like if isinstance(like, SparseMatrix) else as_dense(model.matrix)
        return as_statistic(statistic, example, precise)

    if isinstance(statistic, list | tuple) and not callable(statistic):
        names = [name_of(each) for each in statistic]
        unique = [name if names.count(name) == 1 else f"{name}_{k + 1}" for k, name in enumerate(names)]
        statistic = dict(zip(unique, statistic))
    named = isinstance(statistic, Mapping)
    parts = tuple(map(wrap, statistic.values() if named else [statistic]))
    if not parts:
        raise ValueError("The list of statistics is empty. Give one or more, such as jaxnull.stats.c_score.")
    missing = model.missing if any(getattr(part, "_skips_missing", False) for part in parts) else None
    return Probe(parts, tuple(statistic) if named else None, model.shape, missing)
