"""A simulated citation network. A paper can cite only older ones, and a null model that forgets this is fooled.

Papers here cite older ones at random, so there is nothing to find. Are citations to recent work unusually common?
"""

import jax
import numpy as np

import jaxnull as jn

rng, papers = np.random.default_rng(0), 120
year = np.sort(rng.integers(2000, 2020, papers))
older = year[:, None] > year  # [i, j]: paper i may cite paper j
cites = older & (rng.random((papers, papers)) < 0.1)


def recent(matrix):
    """The number of citations to papers that are one to five years older."""
    gap = year[:, None] - year
    return (matrix & (gap > 0) & (gap <= 5)).sum()


for name, allowed in (("degrees alone", None), ("degrees and time order", older)):
    model = jn.NullModel.digraph(cites, weights=allowed)
    result = jn.null_test(jax.random.key(0), model, recent)
    print(f"{name} ({model.structure.zeros} zeros): observed {result.observed}, null mean {result.null_mean:.1f},")
    print(f"  two-sided p {result.p_two_sided:.2g}")
