"""Processor time of one step and one C-score, over that of plain compiled code for the C-score alone on one core."""

import os
import subprocess
import sys
import time

import cases
import jax
import numba
import numpy as np
import scipy.sparse
from numba.extending import intrinsic

import jaxnull as jn

NAMES = ["BRCA (BiRewire)", "BRCA (DISCOVER)", cases.HEAVY_TAILED, "Associated Press", "Robertson", "Mexico"]


@intrinsic
def popcount(context, word):
    return numba.types.uint64(numba.types.uint64), lambda context, builder, signature, arguments: builder.ctpop(
        arguments[0]
    )


@numba.njit("uint64(uint64[:, ::1])")
def by_popcount(words):
    """Σ S² over pairs of lines; `words` has axes [word, line]."""
    total, shared = np.uint64(0), np.zeros(words.shape[1], np.uint64)
    for i in range(words.shape[1]):
        shared[:i] = 0
        for k in range(len(words)):
            word, mine = words[k], words[k, i]
            for j in range(i if mine else 0):
                shared[j] += popcount(mine & word[j])
        for j in range(i):
            total += shared[j] * shared[j]
    return total


@numba.njit
def by_wedges(starts, crossing, crossing_starts, lines):
    total, shared = 0, np.zeros(len(starts) - 1, np.int32)
    for i in range(len(shared)):
        for k in range(i):
            shared[k] = 0
        for one in range(starts[i], starts[i + 1]):
            for other in range(crossing_starts[crossing[one]], crossing_starts[crossing[one] + 1]):
                earlier = lines[other]
                if earlier >= i:
                    break
                total += 2 * shared[earlier] + 1
                shared[earlier] += 1
    return total


def best_time(function, *arguments):
    function(*arguments)
    times = []
    while len(times) < 200 and sum(times) < 0.5:
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def plain_seconds(matrix):
    """The best of popcounts and wedge counts, along either axis."""
    times = []
    for lines in (matrix, matrix.T):
        bits = np.packbits(np.pad(lines, [(0, 0), (0, -lines.shape[1] % 64)]), axis=1)
        words = np.ascontiguousarray(np.ascontiguousarray(bits).view(np.uint64).T)
        lists = [
            part.astype(np.uint32)
            for each in map(scipy.sparse.csr_array, (lines, lines.T))
            for part in (each.indptr, each.indices)
        ]
        assert by_popcount(words) == by_wedges(*lists)
        times += [best_time(by_popcount, words), best_time(by_wedges, *lists)]
    return min(times)


def seconds_per_draw(model, statistic, thin=1, aim=0.5):
    """Processor time of `thin` steps and the statistic, less what a call costs whatever its length."""
    kernel = jn.Auto(model)
    chains = 2 * min(kernel.storage.batch_limits())

    def run(count):
        start = time.process_time()
        jax.block_until_ready(jn.sample(jax.random.key(0), model, chains, count, 0, thin, kernel, statistic))
        return time.process_time() - start

    run(1)
    count, once = 4, min(run(1), run(1))
    while (spent := run(count + 1)) - once < aim and count < 512:
        count *= 4
    return (min(spent, run(count + 1)) - once) / (count * chains)


def compare(name):
    matrix = cases.load(name)[0]
    return {"plain": plain_seconds(matrix), "jaxnull": seconds_per_draw(jn.NullModel(matrix), "c_score")}


def variance_over_numpy():
    matrix = np.random.default_rng(0).random((2000, 30)) < 0.3
    cells, pairs = matrix.astype(np.float32), np.triu_indices(len(matrix), 1)

    def plain():
        alone = cells.sum(1) - cells @ cells.T
        return (alone * alone.T)[pairs].var(ddof=1)

    return seconds_per_draw(jn.NullModel(matrix), "c_score_variance") / best_time(plain)


def avx2_over_default(name):
    limits = ({"XLA_FLAGS": "--xla_cpu_max_isa=AVX2"}, {})
    avx2, default = (
        float(subprocess.check_output([sys.executable, __file__, name], env=os.environ | each)) for each in limits
    )
    return avx2 / default


if __name__ == "__main__":  # for a process with its own XLA flags
    print(seconds_per_draw(jn.NullModel(cases.load(sys.argv[1])[0]), "c_score"))
