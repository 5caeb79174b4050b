"""The law as a NumPyro distribution, and a Gibbs step for a latent matrix."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ._bits.arrays import AnyArray, Scalar, is_traced
from ._exact.blocks import blocks_of, held_ones, log_weights_of
from ._exact.enumeration import TooLarge, all_matrices
from ._inference.importance import log_normalizer
from ._interop import optional
from ._kernels.auto import Auto
from ._model.limits import check_count
from ._model.model import NullModel, check_model
from ._model.sparse import as_dense
from ._model.weights import WeightsLike
from ._sampling.sample import sample

optional("numpyro")
from numpyro.distributions import Distribution, constraints  # noqa: E402

__all__ = ["FixedMargins", "gibbs_step"]

_ENUMERATED = 20_000  # matrices


class _Binary(constraints.Constraint):
    is_discrete, event_dim = True, 2

    def __call__(self, x: AnyArray) -> AnyArray:
        return ((x == 0) | (x == 1)).all((-2, -1))

    def feasible_like(self, prototype: AnyArray) -> AnyArray:
        return jnp.zeros_like(prototype)

    def tree_flatten(self) -> tuple:
        return (), ((), {})


class FixedMargins(Distribution):
    """The law of `model`, with `log_weights` in place of its own if they are given.

    `log_prob` is normalised. It is exact for a model of up to 20,000 matrices. For a larger one, the constant is
    estimated by `log_normalizer`, which serves only for fixed weights: with weights that are being inferred,
    `log_prob` raises an error rather than give a wrong posterior. `sample` runs a chain for `burn_in` steps.
    """

    support = _Binary()
    pytree_data_fields = ("model",)
    pytree_aux_fields = ("burn_in",)

    def __init__(
        self,
        model: NullModel,
        log_weights: WeightsLike | None = None,
        *,
        burn_in: int = 1000,
        validate_args: bool | None = None,
    ):
        check_model(model)
        with jax.ensure_compile_time_eval():
            self.model = model if log_weights is None else model.with_log_weights(log_weights)
        self.burn_in = check_count(burn_in, "burn_in")
        super().__init__(event_shape=model.shape, validate_args=validate_args)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Bool[Array, "*sample m n"]:
        draws = sample(key, self.model, max(int(np.prod(sample_shape)), 1), 1, self.burn_in - 1, 1)
        return jnp.asarray(as_dense(draws))[: int(np.prod(sample_shape))].reshape(*sample_shape, *self.event_shape)

    def log_prob(self, value: AnyArray) -> Float[Array, "*sample"]:
        model, value = self.model, jnp.asarray(value)
        logs, ones = log_weights_of(model), value == 1
        valid, placed = self.support(value), held_ones(model)
        for block in blocks_of(model):
            part = ones[..., *block.cells] & block.free
            valid &= (part.sum(-1) == block.row_sums).all(-1) & (part.sum(-2) == block.column_sums).all(-1)
            placed = jnp.asarray(placed) | jnp.zeros_like(ones).at[..., *block.cells].set(part)
        valid &= (placed == ones).all((-2, -1))
        return jnp.where(valid, jnp.where(ones, logs, 0).sum((-2, -1)) - self._log_normalizer(logs), -jnp.inf)

    def _log_normalizer(self, logs: AnyArray) -> Scalar:
        structure = _unweighted(self.model)
        try:
            if not is_traced(structure):
                matrices = all_matrices(structure, _ENUMERATED)
                return jax.nn.logsumexp(jnp.where(matrices, logs, 0).sum((1, 2)))
        except TooLarge:
            pass
        if is_traced(self.model):
            raise ValueError(
                "log_prob cannot be normalised: the weights (or the model) are traced, and the model cannot be "
                "enumerated. An unnormalised log_prob would give a wrong posterior for the weights. Use the exchange "
                "algorithm (examples/exchange.py) or jaxnull.fit, or close over a model with fixed weights."
            )
        return _estimated(self.model)


def _unweighted(model: NullModel) -> NullModel:
    return eqx.tree_at(lambda m: (m.log_weights, m.log_scale), model, (None, 0.0), is_leaf=lambda leaf: leaf is None)


def _estimated(model: NullModel) -> Scalar:
    """In a thread of its own, where no transformation is under way, so that it is a constant of the caller's."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(lambda: log_normalizer(jax.random.key(0), model, 2000).value - model.log_scale).result()


def gibbs_step(
    site: str,
    model: NullModel,
    log_weights: Callable[[dict[str, Array]], WeightsLike] | None = None,
    num_steps: int = 20,
) -> Callable[..., dict[str, Array]]:
    """A `gibbs_fn` for `numpyro.infer.HMCGibbs` that moves the latent matrix at `site` by `num_steps` kernel steps.

    `log_weights` maps the values of the sites, by name, to the log weights of the matrix given everything else:
    its prior's, plus each cell's log likelihood ratio of a one to a zero. None keeps the model's weights.
    """
    check_model(model)
    num_steps = check_count(num_steps, "num_steps")

    def step(rng_key: PRNGKeyArray, gibbs_sites: dict[str, Array], hmc_sites: dict[str, Array]) -> dict[str, Array]:
        kernel = Auto(model if log_weights is None else model.with_log_weights(log_weights(hmc_sites | gibbs_sites)))
        matrix, keys = gibbs_sites[site], jax.random.split(rng_key, num_steps)
        state, _ = jax.lax.scan(lambda state, key: kernel.step(key, state), kernel.init(matrix), keys)
        return gibbs_sites | {site: state.matrix.astype(matrix.dtype)}

    return step
