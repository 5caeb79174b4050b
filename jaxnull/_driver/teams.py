"""Pure functions over teams: batches of chains that are advanced together.

A run is cut into teams by its number of chains and the matrix's shape alone, and each team has its own seeds.
So the draws do not depend on how teams are later spread over threads or devices.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Int, UInt32

from .._bits.arrays import namespace
from .._bits.random import Seed, derive
from .._bits.xla import VECTOR
from .._kernels.base import AbstractStepper

Look = Callable[[AbstractStepper, Any], Any]  # from a team's data to arrays whose first axis is the chain


class Team(NamedTuple):
    data: Any
    seeds: UInt32[Any, "2 2"]  # for the choices that the chains share, and for their own
    clock: Int[Any, ""]  # the number of the next step
    tick: Int[Any, ""]  # 1, or −1 to undo a run


def team_width(kernel: AbstractStepper, num_chains: int) -> int:
    """Wide enough to vectorise, narrow enough for the cache, and leaving work for at least four cores."""
    if num_chains < VECTOR // 4:
        return min(num_chains, kernel._max_batch)
    least = kernel._least_batch if num_chains > VECTOR else VECTOR
    return min(max(1 << (num_chains // 4).bit_length() - 1, least), kernel._max_batch)


def team_seeds(seed: Seed, num_teams: int, in_step: bool = False) -> UInt32[Any, "teams 2 2"]:
    """With `in_step`, all teams make the same shared choices."""
    index = 2 * np.arange(num_teams)[:, None] * np.array([not in_step, True]) + np.arange(2)
    return derive(seed[None, None], index)


def form(kernel: AbstractStepper, start: Any, seeds: UInt32[Any, "2 2"], width: int) -> Team:
    def copies(leaf: Any) -> Any:
        xp = namespace(leaf)
        return xp.repeat(xp.expand_dims(xp.asarray(leaf), kernel._chain_axis), width, kernel._chain_axis)

    return Team(jax.tree.map(copies, start), seeds, np.int32(0), np.int32(1))


def advance(kernel: AbstractStepper, team: Team, steps: Int[Any, ""]) -> Team:
    """The number of steps is an array, so that other run lengths need no new compilation."""

    def step(_: int, team: Team) -> Team:
        shared, own = derive(team.seeds, team.clock)
        return team._replace(data=kernel._advance(shared, own, team.data), clock=team.clock + team.tick)

    return lax.fori_loop(0, steps, step, team)


def scan(
    kernel: AbstractStepper, looks: tuple[Look, ...], count: int, team: Team, lead: Int[Any, ""], gap: Int[Any, ""]
) -> tuple[Team, tuple]:
    """Take `lead` steps, then `count` times take `gap` steps and look. The values' axes are [chain, draw]."""

    def draw(team: Team, steps: Any) -> tuple[Team, tuple]:
        team = advance(kernel, team, steps)
        return team, tuple(look(kernel, team.data) for look in looks)

    team, values = lax.scan(draw, team, gap + lead * (lax.iota(np.int32, count) == 0))
    return team, jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), values)
