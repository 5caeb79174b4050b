"""Functions of all pairs of packed lines, in bounded memory."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax import lax
from jaxtyping import Array, Int, UInt32

from .._bits.words import overlaps

_PAIRS = 2**17  # held at once, so that they stay in the cache


def by_line(lines: UInt32[Array, "m words"], reduce: Callable[[Int[Array, "k m"], Int[Array, " k"]], Any]) -> Any:
    """`reduce` takes the overlaps of some lines with all lines, and their numbers, to one result for each."""
    m = len(lines)
    blocks = -(-m // max(_PAIRS // m, 1))
    size = -(-m // blocks)
    if blocks == 1:
        return reduce(overlaps(lines, lines), jnp.arange(m))
    index = np.minimum(np.arange(blocks * size, dtype=np.int32), m - 1).reshape(blocks, size)
    results = lax.map(lambda index: reduce(overlaps(lines[index], lines), index), index)
    return jax.tree.map(lambda leaf: leaf.ravel()[:m], results)


def sparse_overlaps(matrix: scipy.sparse.csr_array) -> Iterator[tuple[int, scipy.sparse.csr_array]]:
    """The overlaps of all rows, a block at a time: its first row, and its overlaps with every row."""
    across = matrix.T.tocsr()
    work = np.cumsum(matrix @ np.diff(across.indptr).astype(np.int64))
    cuts = np.unique(np.r_[0, np.searchsorted(work, np.arange(2**22, work[-1], 2**22)), len(work)])
    for first, end in itertools.pairwise(cuts):
        yield first, (matrix if len(cuts) == 2 else matrix[first:end]) @ across
