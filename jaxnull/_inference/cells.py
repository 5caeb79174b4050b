"""The null probability of a one in each cell."""

import threading
from typing import Any

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float, PRNGKeyArray

from .._kernels.auto import kernel_for
from .._model.limits import check_count, check_dense
from .._model.model import NullModel
from .._model.sparse import SparseMatrix, as_dense
from .cell_watch import CellWatch
from .probe import draws_look_like, probe_for
from .runs import Plan, Runner, check_lengths
from .sample import Cells


def cell_probabilities(
    key: PRNGKeyArray,
    model: NullModel,
    num_draws: int = 10_000,
    *,
    num_chains: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    method: Any = "auto",
    mesh: Mesh | None = None,
    progress: bool = False,
) -> Float[np.ndarray, "m n"]:
    """The share of draws with a one in each cell; NaN at missing cells. The arguments are as for `null_test`."""
    num_draws = check_count(num_draws, "num_draws")
    lengths = check_lengths(num_chains, burn_in, thin)
    runner = Runner(key, model, kernel_for(model, method), mesh, progress)
    check_dense(model.shape, "A probability for every cell", 16)
    like, lock = draws_look_like(runner.kernel, model), threading.Lock()
    probe = probe_for(
        Cells(len(like.rows) if isinstance(like, SparseMatrix) else None), model, runner.kernel, precise=True
    )

    def attempt(stream: int, plan: Plan, watch: CellWatch) -> tuple[Any, dict, dict]:
        total = np.zeros(model.shape, np.int32)

        def add(tallies: tuple, number: np.ndarray) -> None:
            draws = tallies[0][number < num_draws]
            with lock:
                if isinstance(like, SparseMatrix):
                    for columns in draws:
                        total[like.rows, columns] += 1
                else:
                    total[:] += draws.sum(0, dtype=np.int32)

        _, seen = runner.run(stream, plan, num_draws, probe, add, watch)
        return total / num_draws, seen, {}

    if model.structure.single:
        shares = np.asarray(as_dense(model.matrix), float)
    else:
        shares = runner.until_converged(runner.plan(num_draws, *lengths), attempt)[0]
    return shares if model.missing is None else np.where(model.missing, np.nan, shares)
