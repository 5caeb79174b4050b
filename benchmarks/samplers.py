"""jaxnull and its peers behind one interface.

`draw(steps)` moves one chain on and gives the flat indices of its ones. `seconds(steps)` times that many steps.
"""

import itertools
import subprocess
import tempfile
import time
from pathlib import Path

import equinox as eqx
import jax
import networkit
import numba_kernels
import numpy as np
import pybirewirex

import jaxnull as jn

SEEDS = itertools.count(1)


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


class Sampler:
    chains = 1

    def seconds(self, steps):
        return timed(self.move, steps)

    def draw(self, steps):
        self.move(steps)
        return np.flatnonzero(self.matrix)

    def close(self):
        pass


@eqx.filter_jit
def _walk(kernel, key, state, steps):
    state = jax.lax.fori_loop(0, steps, lambda t, state: kernel.step(jax.random.fold_in(key, t), state)[0], state)
    return state, state.matrix


def _corner(matrix):
    return matrix[0, 0]


class Jaxnull(Sampler):
    """Timed through `sample`, on all cores or on the accelerator; traced through one chain of the same kernel."""

    def __init__(self, model):
        self.model, self.kernel = model, jn.Auto(model)
        self.state = self.kernel.init(model.matrix)
        room = 2**23 if jax.default_backend() == "cpu" else 2**30
        self.chains = 1 << int(np.clip(np.log2(room / model.matrix.size), 8, np.log2(room) - 11))

    def seconds(self, steps):
        run = lambda: jn.sample(jax.random.key(0), self.model, self.chains, 1, 0, steps, self.kernel, _corner)  # noqa: E731
        return timed(lambda: run().block_until_ready())

    def move(self, steps):
        self.state, matrix = _walk(self.kernel, jax.random.key(next(SEEDS)), self.state, np.array(steps, np.int32))
        self.matrix = np.asarray(matrix)


class Vegan(Sampler):
    def __init__(self, method, matrix):
        self.shape, self.folder = matrix.shape, tempfile.TemporaryDirectory()
        self.file = Path(self.folder.name, "ones")
        np.flatnonzero(matrix.T).astype(np.int32).tofile(self.file)
        command = ["Rscript", Path(__file__).with_name("vegan_chain.R"), method, *map(str, matrix.shape), self.file]
        self.r = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def seconds(self, steps, write=0):
        print(steps, write, file=self.r.stdin, flush=True)
        return float(self.r.stdout.readline())

    def draw(self, steps):
        self.seconds(steps, write=1)
        columns, rows = np.divmod(np.fromfile(self.file, np.int32), self.shape[0])
        return rows * self.shape[1] + columns

    def close(self):
        self.r.communicate()
        self.folder.cleanup()


class BiRewire(Sampler):
    def __init__(self, matrix):
        self.matrix = matrix.astype(np.int16, order="C")

    def move(self, steps):
        self.matrix = pybirewirex.rewire_bipartite(self.matrix, steps, verbose=False, seed=next(SEEDS))


class NetworKit(Sampler):
    """A matrix is a directed graph with loops allowed, on as many nodes as its longer side."""

    def __init__(self, matrix):
        self.width, self.graph = matrix.shape[1], networkit.Graph(max(matrix.shape), directed=True)
        for row, column in np.argwhere(matrix).tolist():
            self.graph.addEdge(row, column)

    def move(self, steps):
        self.run = networkit.randomization.GlobalCurveball(self.graph, steps, True, False)
        self.run.run()

    def draw(self, steps):
        self.move(steps)
        self.graph, ones = self.run.getGraph(), []
        for row in self.graph.iterNodes():
            ones.append(row * self.width + np.fromiter(self.graph.iterNeighbors(row), int))
        return np.concatenate(ones)


class NumbaSwap(Sampler):
    def __init__(self, matrix, log_weights):
        self.matrix, self.weights = (
            matrix.astype(np.uint8, order="C"),
            np.exp(log_weights).astype(np.float32, order="C"),
        )
        self.ones = [side.astype(np.int32) for side in matrix.nonzero()]

    def move(self, steps):
        numba_kernels.swap(self.matrix, *self.ones, self.weights, steps, np.uint64(next(SEEDS)))


class NumbaCurveball(Sampler):
    def __init__(self, matrix, log_weights):
        self.matrix, self.logs = matrix.astype(np.uint8, order="C"), log_weights.astype(np.float32, order="C")

    def move(self, steps):
        numba_kernels.curveball(self.matrix, self.logs, steps, np.uint64(next(SEEDS)))


def peers(matrix, log_weights):
    """By name and by whether they work on the transpose. Samplers that trade rows get both ways round."""
    if log_weights is not None:
        return {
            ("Numba swap", False): NumbaSwap(matrix, log_weights),
            ("Numba curveball", False): NumbaCurveball(matrix, log_weights),
            ("Numba curveball", True): NumbaCurveball(matrix.T, log_weights.T),
        }
    return {
        ("vegan curveball", False): Vegan("curveball", matrix),
        ("vegan curveball", True): Vegan("curveball", matrix.T),
        ("vegan tswap", False): Vegan("tswap", matrix),
        ("pybirewirex", False): BiRewire(matrix),
        ("NetworKit", False): NetworKit(matrix),
        ("NetworKit", True): NetworKit(matrix.T),
    }


class Clock:
    """Times the steps of a sampler, less what a call costs whatever its length."""

    def __init__(self, sampler, aim=0.25):
        self.sampler, self.steps, self.laps = sampler, 4, []
        sampler.seconds(1)
        # R copies the matrix and collects garbage in some calls, so the steps must outlast the slowest of those.
        overheads = [sampler.seconds(1) for _ in range(5)]
        self.overhead, aim = np.median(overheads), max(aim, 4 * max(overheads))
        while (extra := min(sampler.seconds(self.steps), sampler.seconds(self.steps)) - self.overhead) < aim / 2:
            self.steps *= 2 if extra > aim / 5 else 8
        self.rough = extra / self.steps / sampler.chains

    def lap(self):
        self.laps.append((self.sampler.seconds(self.steps + 1) - self.overhead) / self.steps)

    @property
    def per_step(self):
        if min(self.laps) <= 0:
            raise RuntimeError("A run took less time than an empty call. Repeat the benchmark on a quieter machine.")
        return float(np.median(self.laps)) / self.sampler.chains


def interleave(clocks, rounds=5):
    for _ in range(rounds):
        for clock in clocks:
            clock.lap()
