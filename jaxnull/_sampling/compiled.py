"""`jit` for functions of Equinox modules that are called many times a second from several threads."""

import threading
from collections.abc import Callable
from functools import cache
from typing import TypeVar

import equinox as eqx
import jax
from jaxtyping import PyTree

from .._bits.staging import ById, hashable
from .._bits.xla import CPU_OPTIONS

T = TypeVar("T")


def split(tree: PyTree) -> tuple[list, tuple]:
    """The arrays of a pytree, and a hashable record of the rest."""
    leaves, structure = jax.tree.flatten(tree)
    rest = (None if eqx.is_array(leaf) else hashable(leaf) for leaf in leaves)
    return [leaf for leaf in leaves if eqx.is_array(leaf)], (structure, tuple(rest))


def join(arrays: list, record: tuple) -> PyTree:
    structure, rest = record
    supply = iter(arrays)
    leaves = (next(supply) if leaf is None else leaf.value if isinstance(leaf, ById) else leaf for leaf in rest)
    return jax.tree.unflatten(structure, leaves)


def _call(record: tuple, arrays: list, *arguments: PyTree) -> PyTree:
    function, fixed = join(arrays, record)
    return function(*fixed, *arguments)


@cache
def _jitted(tuned: bool) -> Callable[..., PyTree]:
    # JAX takes options only outside other transformations.
    return jax.jit(_call, static_argnums=0, compiler_options=CPU_OPTIONS if tuned else None)


def compiled(function: Callable[..., T], *fixed: PyTree, traced: bool = False) -> Callable[..., T]:
    """`function` with its first arguments fixed. Compilations are shared by all equal shapes and settings."""
    arrays, record = split((function, fixed))
    call = _jitted(not traced and jax.default_backend() == "cpu")
    lock, ready = threading.Lock(), threading.Event()

    def run(*arguments: PyTree) -> T:
        if ready.is_set():
            return call(record, arrays, *arguments)
        with lock:  # or each thread would compile its own copy
            result = call(record, arrays, *arguments)
            ready.set()
        return result

    return run
