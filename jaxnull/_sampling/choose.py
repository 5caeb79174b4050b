"""From a model to its sampler."""

from jaxtyping import PRNGKeyArray

from .._kernels.auto import kernel_for
from .._model.model import NullModel
from .besag_clifford import BesagCliffordSampler
from .markov import ChainSampler
from .sampler import AbstractSampler, Settings


def sampler_for(
    key: PRNGKeyArray, model: NullModel, settings: Settings, *, exact: bool = False, extensions: int = 3
) -> AbstractSampler:
    """With `exact`, the draws are exchangeable with the observed matrix. `extensions` bounds the reruns."""
    kind = BesagCliffordSampler if exact else ChainSampler
    return kind(key, model, kernel_for(model, settings.method, stacklevel=6), settings.checked(), extensions)
