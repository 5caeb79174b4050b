"""How a model's cells are laid out in words, and which lines may trade. Decided once, on the host."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Int

from .._bits.words import num_words


class Leagues(eqx.Module):
    """Items split into leagues, whose members may be paired with each other.

    `members` lists the items league by league. Match `s` is match number `seat[s]` of the league that has `size[s]`
    members from `start[s]` on; an unused match has size 0. Shapes depend on the number of items alone.
    """

    members: Int[Any, " items"]
    start: Int[Any, " matches"]
    size: Int[Any, " matches"]
    seat: Int[Any, " matches"]


def leagues(league: np.ndarray) -> Leagues:
    """From each item's league, with −1 for an item that sits out."""
    members = np.argsort(np.where(league < 0, league.max() + 1, league), kind="stable")
    sizes = np.bincount(league[league >= 0])
    matches = sizes // 2
    of = np.repeat(np.arange(len(sizes)), matches)
    seat = np.arange(len(of)) - (matches.cumsum() - matches)[of]
    unused = (0, max(len(league) // 2, 1) - len(of))
    columns = (np.pad(each, unused).astype(np.int32) for each in ((sizes.cumsum() - sizes)[of], sizes[of], seat))
    return Leagues(members.astype(np.int32), *columns)


class Layout(eqx.Module):
    """The sweep's arrangement. Rows and columns are meant after transposing.

    Attributes:
        lane: the bit of a row that holds each column. A word holds columns of one stratum.
        column: the column in each bit, or −1 for padding.
        rows, words: which rows may trade, and which words may be dealt together.
        fold: how many words are dealt together.
    """

    lane: Int[Any, " n"]
    column: Int[Any, " lanes"]
    rows: Leagues
    words: Leagues
    transposed: bool = eqx.field(static=True)
    fold: int = eqx.field(static=True)


def _stratum_words(strata: np.ndarray) -> np.ndarray:
    """Words for each stratum of columns: an even number, unless the whole row is one word."""
    words = -(-np.bincount(strata) // 32)
    return words if words.sum() == 1 else words + words % 2


def _fold(n: int, fill: float) -> int:
    """Deal more words together in sparse rows, so that a deal has enough candidates to be worth its cost."""
    rare = min(fill, 1 - fill)
    if n <= 32:
        return 1
    return 2 if rare > 0.1 or num_words(n) < 16 else 4 if rare > 0.025 else 8


def arrange(
    sums: tuple[np.ndarray, np.ndarray],
    live: tuple[np.ndarray, np.ndarray],
    strata: tuple[np.ndarray | None, np.ndarray | None],
) -> Layout:
    """Each argument is a pair, for the rows and the columns; `live` lines are those that can change."""
    groups = [np.zeros(len(line), np.int32) if each is None else each for line, each in zip(sums, strata)]
    m, n = map(len, sums)
    # Choose by shape and not by content, so that other data of the same shape needs no new compilation.
    # Where the work is about equal, few long lines mix faster than many short ones.
    work = [max(len(groups[axis]) // 2, 1) * _stratum_words(groups[1 - axis]).sum() for axis in (0, 1)]
    transposed = bool(work[1] < work[0] * (1.2 if n < m else 0.8))
    down, across = (1, 0) if transposed else (0, 1)

    fold = _fold(len(sums[across]), sums[0].sum() / (m * n)) if strata[across] is None else 2
    words = _stratum_words(groups[across])
    words[-1] += -words.sum() % fold
    column = np.full((words.sum(), 32), -1, np.int32)
    word_league = np.full(len(column), -1)
    order = np.lexsort((-sums[across], ~live[across], groups[across]))
    by_stratum = np.split(order, np.bincount(groups[across]).cumsum()[:-1])
    for stratum, (first, columns) in enumerate(zip(words.cumsum() - words, by_stratum)):
        # Live columns are dealt out like cards, fullest first, so that their words are equally full.
        alive = int(live[across][columns].sum())
        used = num_words(alive)
        block = column[first : first + words[stratum]]
        block[np.arange(alive) % max(used, 1), np.arange(alive) // max(used, 1)] = columns[:alive]
        block.flat[np.flatnonzero(block < 0)[: len(columns) - alive]] = columns[alive:]
        word_league[first : first + used + used % 2] = stratum
    lane = np.argsort(column.ravel())[column.size - len(order) :].astype(np.int32)
    rows = leagues(np.where(live[down], groups[down], -1))
    return Layout(lane, column.ravel(), rows, leagues(word_league), transposed, fold)
