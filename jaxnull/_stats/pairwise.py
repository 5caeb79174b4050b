"""Functions of all pairs of packed lines, in bounded memory."""

import itertools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import lax
from jaxtyping import Array, Int, UInt32

from .._bits import wide
from .._bits.wide import Wide
from .._bits.words import U32, count, in_groups, overlaps, overlaps_of_groups
from .._bits.xla import materialize

_PAIRS = 2**17  # held at once, so that they stay in the cache
_TILE = 96  # lines on a side of a square of overlaps that fits the fastest cache


def by_line(lines: UInt32[Array, "m words"], reduce: Callable[[Int[Array, "k m"], Int[Array, " k"]], Array]) -> Array:
    """`reduce` takes the overlaps of some lines with all lines, and their numbers, to one result for each."""
    m = len(lines)
    blocks = -(-m // max(_PAIRS // m, 1))
    size = -(-m // blocks)
    if blocks == 1:
        return reduce(overlaps(lines, lines), jnp.arange(m))
    index = np.minimum(np.arange(blocks * size, dtype=np.int32), m - 1).reshape(blocks, size)
    results = lax.map(lambda index: reduce(overlaps(lines[index], lines), index), index)
    return jax.tree.map(lambda leaf: leaf.ravel()[:m], results)


def pair_total(lines: UInt32[Array, "m words"], factors: Callable[[Array, Array, Array], tuple[Array, Array]]) -> Wide:
    """The sum of a product over all ordered pairs of lines, with each line also paired with itself.

    `factors` takes a pair's overlap and its two lines' sums to two counts. Their product must be symmetric in the
    lines, and 0 for an empty line.
    """
    m, width = lines.shape
    blocks = 1 if m < 2 * _TILE else -(-m // _TILE)
    size = m if blocks == 1 else -(-m // (16 * blocks)) * 16
    stack = jnp.pad(lines, [(0, blocks * size - m), (0, 0)]).reshape(blocks, size, width)
    groups, sums = materialize(in_groups(stack)), count(stack)

    def square(i: Array | int, j: Array | int) -> Wide:
        x, y = factors(overlaps_of_groups(groups[i], groups[j]), sums[i][:, None], sums[j])
        if size * (32 * width) ** 2 < 2**32:
            return Wide(jnp.zeros(size, U32), (x.astype(U32) * y.astype(U32)).sum(0, dtype=U32))
        return wide.dot(x, y)

    if blocks == 1:
        return wide.total(square(0, 0))
    down, across = np.triu_indices(blocks)
    totals = wide.total(lax.map(lambda place: square(*place), (down, across)))
    mirrored = jax.tree.map(lambda half: jnp.where(down < across, half, U32(0)), totals)
    return wide.total(wide.add(totals, mirrored))


def sparse_overlaps(matrix: scipy.sparse.csr_array) -> Iterator[tuple[int, scipy.sparse.csr_array]]:
    """The overlaps of all rows, a block at a time: its first row, and its overlaps with every row."""
    across = matrix.T.tocsr()
    work = np.cumsum(matrix @ np.diff(across.indptr).astype(np.int64))
    cuts = np.unique(np.r_[0, np.searchsorted(work, np.arange(2**22, work[-1], 2**22)), len(work)])
    for first, end in itertools.pairwise(cuts):
        yield first, (matrix if len(cuts) == 2 else matrix[first:end]) @ across
