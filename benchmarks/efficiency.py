"""Effective samples per second, beside every peer. docs/performance.md gives the method."""

import cases
import jax
import numpy as np
from samplers import Clock, Jaxnull, interleave, peers

import jaxnull as jn

FUNCTIONS = 16
BUDGET = 5  # seconds of stepping for one trace; eight times that with weights, where log P has only one trace


def autocorrelation_time(sampler, clock, signs, log_weights, guess):
    """In steps, and whether the trace was long enough to resolve it. If not, the time is too low."""

    def measure(length, thin):
        values = []
        for _ in range(length):
            ones = sampler.draw(thin)
            bits = np.unpackbits(signs[ones].view(np.uint8)).reshape(-1, FUNCTIONS)
            values.append([*bits.sum(0, dtype=np.int32), 0 if log_weights is None else log_weights[ones].sum()])
        centred = (values - np.mean(values, 0)).T
        traces = [centred[:-1]] if log_weights is None else [centred[:-1], centred[-1]]
        return max(length if not trace.any() else trace.size / jn.diagnostics.ess(trace) for trace in traces)

    length = 64 if signs.size > 5 * 10**6 else 150 if signs.size > 10**6 else 300 if signs.size > 10**5 else 2000
    most = max(int(BUDGET / clock.rough / length), 1)
    length *= 1 if log_weights is None else 8
    thin = int(np.clip(guess, 1, most))
    while True:
        time = measure(length, thin)
        resolved = time < min(length / 8, 50)
        if (resolved and (time > 2.5 or thin == 1)) or (not resolved and thin >= most):
            return time * thin, bool(resolved)
        thin = max(thin // 3, 1) if resolved else min(int(thin * max(time / 4, 2)), most)


def compare(name, known):
    """`known` holds autocorrelation times from an earlier run; they depend on no machine or version."""
    matrix, logs = cases.load(name)
    model = jn.NullModel(matrix, log_weights=logs)
    ours = Jaxnull(model)
    ours.move(3000 if logs is not None else 200)  # every sampler starts from a draw
    samplers = {("jaxnull", False): ours} | peers(ours.matrix, logs)
    clocks = {key: Clock(sampler) for key, sampler in samplers.items()}
    interleave(clocks.values())

    signs = np.random.default_rng(0).integers(0, 2**FUNCTIONS, matrix.shape, np.uint16)
    rows = []
    for (label, flip), sampler in samplers.items():
        guess = {"curveball": matrix.shape[flip] / 2, "swap": matrix.sum(), "pybirewirex": matrix.sum() / 3}
        guess = matrix.size if "tswap" in label else guess.get(label.split()[-1], 1)
        turned = [None if each is None else (each.T if flip else each).ravel() for each in (signs, logs)]
        clock = clocks[label, flip]
        time, resolved = known.get((name, label, flip)) or autocorrelation_time(sampler, clock, *turned, guess)
        row = {"case": name, "sampler": label, "transposed": flip, "seconds_per_step": clock.per_step}
        rows.append(row | {"time": time, "resolved": resolved, "ess_per_second": 1 / (time * clock.per_step)})
        sampler.close()
    if hasattr(ours.state, "transposed"):
        rows[0] |= {"trades": len(ours.state.data) // 2, "trades_columns": ours.state.transposed}
    jax.clear_caches()
    return rows


def mask_cost(name):
    """The time of a step under a mask that forbids a random quarter of the zeros, over the time without."""
    matrix = cases.load(name)[0]
    allowed = matrix | (np.random.default_rng(0).random(matrix.shape) >= 0.25)
    masked, plain = clocks = [Clock(Jaxnull(jn.NullModel(matrix, weights)), 1.0) for weights in (allowed, None)]
    interleave(clocks)
    return masked.per_step / plain.per_step
