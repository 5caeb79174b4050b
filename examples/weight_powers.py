"""The paper's third experiment: powers of weights that favour the diagonal. Writes weight_powers.png."""

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxnull as jn

i, j = np.indices((50, 50))
start, weights = (i < 25) != (j < 25), 1 - abs(i - j) / 100
powers = (10, 4, 2, 0, -2, -4, -10)

figure = Figure((10, 4.4), dpi=100, layout="constrained")
axes = figure.subplot_mosaic([list(map(str, powers)), ["all"] * len(powers)], height_ratios=[1, 1.7])
for k, power in enumerate(powers):
    model = jn.NullModel(start, weights**power)
    result = jn.null_test(jax.random.key(0), model, jn.stats.diagonal_divergence)
    print(f"power {power:3}: mean {result.null_mean:.5f}, sd {result.null_sd:.5f}")
    axes["all"].hist(result.draws, 30, density=True, color=f"C{k}")
    axes[str(power)].imshow(jn.sample(jax.random.key(1), model, 128, 1)[0, 0], cmap="Greys")
    axes[str(power)].set(xticks=[], yticks=[])
    axes[str(power)].set_title(f"power {power}", color=f"C{k}")
axes["all"].set(xlabel="diagonal divergence", ylabel="density")
figure.savefig("weight_powers.png")
