"""The paper's two weighted algorithms as compiled loops over one chain: the peer for weighted models."""

import numba
import numpy as np

U64 = np.uint64


@numba.njit(inline="always")
def split_mix(state):
    """SplitMix64: the next state and two 32-bit words."""
    state += U64(0x9E3779B97F4A7C15)
    z = (state ^ state >> U64(30)) * U64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> U64(27)) * U64(0x94D049BB133111EB)
    z ^= z >> U64(31)
    return state, z >> U64(32), z & U64(0xFFFFFFFF)


@numba.njit(inline="always")
def below(word, limit):
    return np.int64(word * U64(limit) >> U64(32))


@numba.njit(fastmath=True)
def swap(matrix, rows, columns, weights, steps, state):
    """Algorithm 1 on a list of the ones, so that a proposal takes constant time."""
    for _ in range(steps):
        state, first, second = split_mix(state)
        a, b = below(first, len(rows)), below(second, len(rows))
        i, j, k, h = rows[a], columns[a], rows[b], columns[b]
        if matrix[i, h] | matrix[k, j]:
            continue
        new, old = weights[i, h] * weights[k, j], weights[i, j] * weights[k, h]
        state, coin, _ = split_mix(state)
        if coin * (new + old) < new * 2.0**32:
            matrix[i, j], matrix[k, h], matrix[i, h], matrix[k, j] = 0, 0, 1, 1
            columns[a], columns[b] = h, j


@numba.njit(fastmath=True)
def curveball(matrix, log_weights, steps, state):
    """Algorithm 2, with a branch-free scan for the candidates and a partial shuffle."""
    m, n = matrix.shape
    candidates = np.empty(n + 1, np.int32)
    for _ in range(steps):
        state, first, second = split_mix(state)
        i, k = below(first, m), below(second, m - 1)
        k += k >= i
        size = held = 0
        for j in range(n):
            candidates[size] = j
            size += matrix[i, j] ^ matrix[k, j]
            held += matrix[i, j] > matrix[k, j]
        if 2 * held > size:
            i, k, held = k, i, size - held
        if held == 0:
            continue
        gain = 0.0
        for place in range(held):
            state, word, _ = split_mix(state)
            other = place + below(word, size - place)
            candidates[place], candidates[other] = candidates[other], candidates[place]
        for place in range(size):
            j = candidates[place]
            gain += (np.int32(place < held) - np.int32(matrix[i, j])) * (log_weights[i, j] - log_weights[k, j])
        state, coin, _ = split_mix(state)
        if coin * (1 + np.exp(min(-gain, 80.0))) < 2.0**32:
            for place in range(size):
                matrix[i, candidates[place]], matrix[k, candidates[place]] = place < held, place >= held
