"""All the batches of a run as one computation, on one device or a mesh. This is the path under `jit`."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import AxisType, Mesh, PartitionSpec
from jaxtyping import Array, PyTree

from .._bits.random import Seed
from .._kernels.base import AbstractStepper
from . import batches
from .batches import Count
from .compiled import join, split

T = TypeVar("T")

_WORKING_BYTES = 256  # for each byte of state: a step's temporaries and an unpacked matrix, with room to spare


class DevicePlan(NamedTuple):
    """Where batches run: on each device of `mesh`, `together` at a time."""

    mesh: Mesh | None
    together: int

    @property
    def size(self) -> int:
        return 1 if self.mesh is None else self.mesh.size


def chains_that_fit(kernel: AbstractStepper, device: jax.Device) -> int | None:
    """How many chains an accelerator can advance at once; None for a device that states no limit, as a CPU."""
    limit = (device.memory_stats() or {}).get("bytes_limit")
    state = sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(kernel.storage.start))
    return None if limit is None else max(limit // (_WORKING_BYTES * state), 1)


def plan_devices(kernel: AbstractStepper, size: int, mesh: Mesh | None, traced: bool = False) -> DevicePlan | None:
    """None means threads on the CPU."""
    if mesh is not None and not isinstance(mesh, Mesh):
        raise TypeError(f"mesh must be a jax.sharding.Mesh, not {type(mesh).__name__}. See jax.make_mesh.")
    fit = chains_that_fit(kernel, jax.local_devices()[0] if mesh is None else mesh.local_devices[0])
    if mesh is None and (fit is None or traced):
        return DevicePlan(None, max((fit or 0) // size, 1)) if traced else None
    devices = np.array(jax.local_devices()) if mesh is None else mesh.devices
    flat = Mesh(devices.ravel(), ("batches",), axis_types=(AxisType.Auto,))
    return DevicePlan(flat, max((fit or 0) // size, 1))


def each_batch(devices: DevicePlan, function: Callable[..., T], fixed: tuple, stack: PyTree, *shared: PyTree) -> T:
    """`function(*fixed, batch, *shared)` for each batch of a stack. Devices never need to communicate."""
    arrays, record = split(fixed)

    def local(arrays: list, stack: PyTree, shared: tuple) -> T:
        together = min(devices.together, len(jax.tree.leaves(stack)[0]))
        arguments = join(arrays, record)
        return lax.map(
            lambda batch: function(*arguments, batch, *shared), stack, batch_size=together if together > 1 else None
        )

    if devices.mesh is None:
        return local(arrays, stack, shared)
    whole, parts = PartitionSpec(), PartitionSpec("batches")
    sharded = jax.shard_map(local, mesh=devices.mesh, in_specs=(whole, parts, whole), out_specs=parts, check_vma=False)
    return sharded(arrays, stack, shared)


def count_batches(num_chains: int, size: int, devices: int = 1) -> int:
    return -(-num_chains // (size * devices)) * devices


def run_all(
    devices: DevicePlan,
    kernel: AbstractStepper,
    observe: batches.Observer,
    num_chains: int,
    count: int,
    seed: Seed,
    *steps: Count,
) -> PyTree:
    """A whole run from the model's matrix; `steps` are the burn-in and the thinning."""
    size = batches.batch_size(kernel.storage, num_chains)
    seeds = batches.batch_seeds(seed, count_batches(num_chains, size, devices.size))
    values = each_batch(devices, _run_batch, (kernel, observe, size, count), seeds, *steps)
    return jax.tree.map(lambda leaf: leaf.reshape(len(leaf) * size, *leaf.shape[2:])[:num_chains], values)


def _run_batch(
    kernel: AbstractStepper, observe: batches.Observer, size: int, count: int, seeds: Array, *steps: Count
) -> PyTree:
    return batches.scan(
        kernel,
        (observe,),
        count,
        batches.start_batch(kernel.storage.start, kernel.storage.chain_axis, size, seeds),
        *steps,
    )[1][0]
