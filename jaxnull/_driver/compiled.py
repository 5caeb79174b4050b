"""`jit` for functions of Equinox modules that are called many times a second from several threads."""

import threading
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import equinox as eqx
import jax

from .._bits.staging import ById, hashable
from .._bits.xla import CPU_OPTIONS


def split(tree: Any) -> tuple[list, Hashable]:
    """The arrays of a pytree, and a hashable record of the rest."""
    leaves, structure = jax.tree.flatten(tree)
    rest = (None if eqx.is_array(leaf) else hashable(leaf) for leaf in leaves)
    return [leaf for leaf in leaves if eqx.is_array(leaf)], (structure, tuple(rest))


def join(arrays: list, record: Any) -> Any:
    structure, rest = record
    supply = iter(arrays)
    leaves = (next(supply) if leaf is None else leaf.value if isinstance(leaf, ById) else leaf for leaf in rest)
    return jax.tree.unflatten(structure, leaves)


def _call(record: Hashable, arrays: list, *arguments: Any) -> Any:
    function, fixed = join(arrays, record)
    return function(*fixed, *arguments)


@cache
def _jitted(tuned: bool) -> Callable[..., Any]:
    # JAX takes options only outside other transformations.
    return jax.jit(_call, static_argnums=0, compiler_options=CPU_OPTIONS if tuned else None)


def compiled(function: Callable[..., Any], *fixed: Any, traced: bool = False) -> Callable[..., Any]:
    """`function` with its first arguments fixed. Compilations are shared by all equal shapes and settings."""
    arrays, record = split((function, fixed))
    call = _jitted(not traced and jax.default_backend() == "cpu")
    lock, ready = threading.Lock(), threading.Event()

    def run(*arguments: Any) -> Any:
        if ready.is_set():
            return call(record, arrays, *arguments)
        with lock:  # or each thread would compile its own copy
            result = call(record, arrays, *arguments)
            ready.set()
        return result

    return run
