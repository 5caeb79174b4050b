"""All the teams of a run as one computation, on one device or a mesh. This is the path under `jit`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.sharding import AxisType, Mesh, PartitionSpec

from .._bits.random import Seed
from .._kernels.base import AbstractStepper
from . import teams
from .compiled import join, split

_WORKING_BYTES = (
    256  # of memory for each byte of state: a step's temporaries and an unpacked matrix, with room to spare
)


class Spread(NamedTuple):
    """Where teams run: on each device of `mesh`, `together` at a time."""

    mesh: Mesh | None
    together: int

    @property
    def devices(self) -> int:
        return 1 if self.mesh is None else self.mesh.size


def chains_that_fit(kernel: AbstractStepper, device: Any) -> int | None:
    """How many chains an accelerator can advance at once; None for a device that states no limit, as a CPU."""
    limit = (device.memory_stats() or {}).get("bytes_limit")
    state = sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(kernel._origin))
    return None if limit is None else max(limit // (_WORKING_BYTES * state), 1)


def choose_spread(kernel: AbstractStepper, width: int, mesh: Mesh | None, traced: bool = False) -> Spread | None:
    """None means threads on the CPU."""
    if mesh is not None and not isinstance(mesh, Mesh):
        raise TypeError(f"mesh must be a jax.sharding.Mesh, not {type(mesh).__name__}. See jax.make_mesh.")
    fit = chains_that_fit(kernel, jax.local_devices()[0] if mesh is None else mesh.local_devices[0])
    if mesh is None and (fit is None or traced):
        return Spread(None, max((fit or 0) // width, 1)) if traced else None
    devices = np.array(jax.local_devices()) if mesh is None else mesh.devices
    flat = Mesh(devices.ravel(), ("teams",), axis_types=(AxisType.Auto,))
    return Spread(flat, max((fit or 0) // width, 1))


def each_team(spread: Spread, function: Callable[..., Any], fixed: tuple, stack: Any, *shared: Any) -> Any:
    """`function(*fixed, team, *shared)` for each team of a stack. Devices never need to communicate."""
    arrays, record = split(fixed)

    def local(arrays: list, stack: Any, shared: tuple) -> Any:
        together = min(spread.together, len(jax.tree.leaves(stack)[0]))
        arguments = join(arrays, record)
        return lax.map(
            lambda team: function(*arguments, team, *shared), stack, batch_size=together if together > 1 else None
        )

    if spread.mesh is None:
        return local(arrays, stack, shared)
    whole, parts = PartitionSpec(), PartitionSpec("teams")
    sharded = jax.shard_map(local, mesh=spread.mesh, in_specs=(whole, parts, whole), out_specs=parts, check_vma=False)
    return sharded(arrays, stack, shared)


def count_teams(num_chains: int, width: int, devices: int = 1) -> int:
    return -(-num_chains // (width * devices)) * devices


def run_all(
    spread: Spread, kernel: AbstractStepper, look: teams.Look, num_chains: int, count: int, seed: Seed, *steps: Any
) -> Any:
    """A whole run from the model's matrix; `steps` are the burn-in and the thinning."""
    width = teams.team_width(kernel, num_chains)
    seeds = teams.team_seeds(seed, count_teams(num_chains, width, spread.devices))
    values = each_team(spread, _run_team, (kernel, look, width, count), seeds, *steps)
    return jax.tree.map(lambda leaf: leaf.reshape(len(leaf) * width, *leaf.shape[2:])[:num_chains], values)


def _run_team(kernel: AbstractStepper, look: teams.Look, width: int, count: int, seeds: Any, *steps: Any) -> Any:
    return teams.scan(kernel, (look,), count, teams.form(kernel, kernel._origin, seeds, width), *steps)[1][0]
