"""Nanoseconds for a step of one chain in a user's own `jit`, beside `sample`."""

import time

import cases
import jax
import numpy as np

import jaxnull as jn

CHAINS = {"mammals": (4096, 1000), "Robertson": (256, 100)}  # and steps


def compare(name):
    model, (chains, steps) = jn.NullModel(cases.load(name)[0]), CHAINS[name]
    kernel = jn.Auto(model)

    def walk(step, state, key):
        return jax.lax.scan(lambda state, key: (step(key, state)[0], None), state, jax.random.split(key, steps))[0].data

    def one_chain(key):
        return walk(kernel.step, kernel.init(model.matrix), key)

    jobs = {
        "sample": lambda key: jn.sample(key, model, chains, 1, steps - 1, 1, statistic=lambda a: a[0, 0]),
        "vmap(step)": jax.jit(lambda key: jax.vmap(one_chain)(jax.random.split(key, chains))),
        "step_chains": jax.jit(lambda key: walk(kernel.step_chains, kernel.init_chains(model.matrix, chains), key)),
    }

    def seconds(job):
        start = time.perf_counter()
        job(jax.random.key(0)).block_until_ready()
        return time.perf_counter() - start

    rounds = [[seconds(job) for job in jobs.values()] for _ in range(6)][1:]
    return dict(zip(jobs, (1e9 * np.median(rounds, 0) / (chains * steps)).tolist()))
