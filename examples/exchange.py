"""The posterior of β in log w = β · covariate, by the exchange algorithm (Murray, Ghahramani and MacKay 2006).

The likelihood's constant depends on β and is unknown. A matrix drawn under the proposed β makes it cancel.
That draw comes from a chain, so `burn_in` must be long enough for the chain to forget the observed matrix.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

import jaxnull as jn
from jaxnull.numpyro import FixedMargins

observed = np.array([[1, 1, 0, 0, 0], [1, 0, 1, 0, 0], [0, 1, 0, 1, 1], [0, 0, 1, 1, 0], [0, 0, 1, 0, 1]])
covariate = -abs(np.subtract.outer(np.arange(5.0), np.arange(5.0)))
model, prior = jn.NullModel(observed), dist.Normal(0, 1)


def step(beta, key):
    keys = jax.random.split(key, 3)
    proposal = beta + jax.random.normal(keys[0])
    other = FixedMargins(model, proposal * covariate, burn_in=100).sample(keys[1])
    log_ratio = (proposal - beta) * ((observed - other) * covariate).sum()
    log_ratio += prior.log_prob(proposal) - prior.log_prob(beta)
    beta = jnp.where(jnp.log(jax.random.uniform(keys[2])) < log_ratio, proposal, beta)
    return beta, beta


draws = jax.lax.scan(step, 0.0, jax.random.split(jax.random.key(0), 20_000))[1][1000:]

# This matrix is small enough to enumerate, so the exact posterior is at hand.
grid = np.linspace(-5, 5, 1001)
totals = ((jn.enumerate_matrices(model).matrices - observed) * covariate).sum((1, 2))
posterior = jax.nn.softmax(prior.log_prob(grid) - jax.nn.logsumexp(grid[:, None] * totals, 1))
exact_mean = posterior @ grid
exact_sd = np.sqrt(posterior @ (grid - exact_mean) ** 2)
print(f"exchange algorithm: mean {draws.mean():.3f}, sd {draws.std():.3f}")
print(f"enumeration:        mean {exact_mean:.3f}, sd {exact_sd:.3f}")
