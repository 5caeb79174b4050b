"""Train an Equinox model of cell weights with persistent chains (Tieleman 2008).

The gradient of the log likelihood with respect to the log weights is the observed matrix less its null mean. Chains
that are carried from one update to the next estimate that mean with a few steps each.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxnull as jn

rng, key = np.random.default_rng(0), jax.random.key(0)
features, truth = rng.normal(size=(40, 60, 2)), np.array([0.8, -0.4])
observed = rng.logistic(size=(40, 60)) < features @ truth + rng.normal(size=(40, 1)) - 1
model = jn.NullModel(observed)


def log_weights(network):
    return jax.vmap(jax.vmap(network))(features)


@eqx.filter_jit
def train(network, chains, key):
    def update(carry, key):
        network, chains = carry
        kernel = jn.Auto(model.with_log_weights(log_weights(network)))
        chains, _ = jax.lax.scan(lambda state, key: kernel.step_chains(key, state), chains, jax.random.split(key, 4))
        surplus = observed - chains.matrix.mean(0)
        slope = eqx.filter_grad(lambda network: jnp.mean(surplus * log_weights(network)))(network)
        return (jax.tree.map(lambda value, slope: value + 0.5 * slope, network, slope), chains), None

    return jax.lax.scan(update, (network, chains), jax.random.split(key, 300))[0]


start, steps = jax.random.split(key)
network = eqx.nn.Linear(2, "scalar", use_bias=False, key=start)
network, chains = train(network, jn.Auto(model).init_chains(observed, 128), steps)
print("learnt", network.weight.ravel(), "true", truth)
