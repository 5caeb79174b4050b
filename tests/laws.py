"""Exact laws, computed without jaxnull, and the comparison of draws with them."""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.stats

import jaxnull as jn

KEY = jax.random.key(0)
PAPER_WEIGHTS = np.array([[1.0, 2, 1], [2, 1, 2], [1, 2, 1]])


def cells(text):
    """`110/001` is 2×3."""
    return np.array([[int(cell) for cell in row] for row in text.split("/")])


def ring(n):
    return np.eye(n), np.eye(n) + np.roll(np.eye(n), 1, 1)


def brute_force(matrix, weights=None, fixed=None, row_strata=None, column_strata=None):
    """Every valid matrix, and its probability."""
    matrix = np.asarray(matrix, float)
    m, n = matrix.shape
    held = np.isnan(matrix) | (False if fixed is None else np.asarray(fixed, bool))
    weights = np.ones((m, n)) if weights is None else np.asarray(weights, float)
    held, matrix = held | (weights == 0), matrix == 1
    down, across = (
        np.ones((size, 1), int) if strata is None else (np.asarray(strata)[:, None] == np.unique(strata)).astype(int)
        for size, strata in ((m, row_strata), (n, column_strata))
    )
    rows = np.array(list(itertools.product([0, 1], repeat=n)))
    found = np.zeros((1, 0, n), int)
    for i in range(m):
        options = rows[(rows @ across == matrix[i] @ across).all(1) & (rows == matrix[i])[:, held[i]].all(1)]
        found = np.concatenate([np.repeat(found, len(options), 0), np.tile(options, (len(found), 1))[:, None]], 1)
        found = found[(down[: i + 1].T @ found <= down.T @ matrix).all((1, 2))]
    logs = (found * np.log(np.where(held, 1, weights))).sum((1, 2))
    odds = np.exp(logs - logs.max())
    return found.astype(bool), odds / odds.sum()


class Code(eqx.Module):
    """A hash of a matrix, so that millions of draws take little memory."""

    salt: jax.Array

    def __init__(self, shape):
        self.salt = np.random.default_rng(0).integers(0, 2**31 // np.prod(shape), shape, np.int32)

    def __call__(self, matrix):
        return jnp.where(matrix, self.salt, 0).sum(dtype=np.int32)


def states_of(codes, matrices):
    """The number of the matrix behind each code. Fails for an invalid matrix."""
    known = (matrices * Code(matrices.shape[1:]).salt).sum((1, 2))
    assert len(set(known)) == len(known)
    order = np.argsort(known)
    states = order[np.minimum(np.searchsorted(known[order], codes), len(known) - 1)]
    assert (known[states] == codes).all(), "an invalid matrix was drawn"
    return states


def assert_means(by_chain, expected, resolution=0.02):
    """The means over independent chains are as expected, and a bias of `resolution` would have shown.

    The test raises a false alarm once in 10,000. Standard errors come from the spread of the chains, so they hold for
    any thinning.
    """
    by_chain, expected = np.asarray(by_chain, float).reshape(len(by_chain), -1), np.ravel(expected)
    error = by_chain.std(0, ddof=1) / np.sqrt(len(by_chain))
    critical = scipy.stats.t.isf(5e-5 / len(expected), len(by_chain) - 1)
    assert (np.abs(by_chain.mean(0) - expected) <= critical * error + 1e-6).all(), "the frequencies are biased"
    usual = expected >= expected.mean()
    assert (critical * error[usual] <= resolution * expected[usual]).all(), "too few draws to see a bias"


def assert_frequencies(states, probabilities, resolution=0.02):
    """`states` has axes [chain, draw]. Chains are pooled in 64 groups, and matrices too rare to judge in one class."""
    groups = np.stack([np.bincount(part.ravel(), minlength=len(probabilities)) for part in np.split(states, 64)])
    expected = probabilities * states.size
    assert groups.sum(0)[expected > 200].all(), "a valid matrix was never reached"
    common = expected > 1000
    assert groups[:, ~common].sum() <= 1.5 * expected[~common].sum() + 100, "rare matrices are too frequent"
    assert_means(groups[:, common] / (states.size / 64), probabilities[common], resolution)


def assert_samples_law(model, law, method="auto", draws=2**20, burn_in=200, thin=3, resolution=0.02, chains=1024):
    matrices, probabilities = law
    codes = jn.sample(KEY, model, chains, draws // chains, burn_in, thin, method, Code(model.shape))
    assert_frequencies(states_of(np.asarray(codes), matrices), probabilities, resolution)


class Corner(Code):
    """The hash of the cells at some rows and columns."""

    rows: np.ndarray
    columns: np.ndarray

    def __init__(self, rows, columns):
        super().__init__((len(rows), len(columns)))
        self.rows, self.columns = np.asarray(rows), np.asarray(columns)

    def __call__(self, matrix):
        return super().__call__(matrix[self.rows[:, None], self.columns])


def framed(part, shape, fill, seed=0):
    """A random matrix whose sums alone set `part` apart, in the top left corner."""
    (a, b), matrix = np.shape(part), np.random.default_rng(seed).random(shape) < fill
    matrix[:a], matrix[:, :b] = True, False
    matrix[:a, :b] = part
    return matrix


def cut_off(part, shape, fill, seed=0):
    """A random matrix with `part` in the top left corner, and the mask of the cells that join the two."""
    (a, b), matrix = np.shape(part), framed(part, shape, fill, seed)
    between = (np.arange(shape[0])[:, None] < a) != (np.arange(shape[1]) < b)
    return matrix & ~between, between


def item_bank(shape, missing, seed=0):
    """Rasch answers, with a share missing at random."""
    rng = np.random.default_rng(seed)
    answers = rng.logistic(size=shape) < rng.normal(size=(shape[0], 1)) - rng.normal(size=shape[1])
    return np.where(rng.random(shape) < missing, np.nan, answers)


def three_row_law(matrix, weights, groups):
    """For a matrix of three long rows: each row's expected ones in each group of columns, by dynamic programming."""
    sums = matrix.sum(1)
    rows = np.array(list(itertools.product([0, 1], repeat=3)))

    def add(ways, column):
        top, middle = column[:2]
        return np.pad(ways, [(top, 0), (middle, 0)])[: sums[0] + 1, : sums[1] + 1] * 1.0

    live = np.flatnonzero(matrix.sum(0))
    options = [[(c, np.prod(weights[:, j] ** c)) for c in rows if c.sum() == matrix[:, j].sum()] for j in live]
    tables = []
    for order in (options, options[::-1]):
        ways = [np.zeros(sums[:2] + 1)]
        ways[0][0, 0] = 1
        for choices in order:
            ways.append(sum(weight * add(ways[-1], column) for column, weight in choices))
            ways[-1] /= ways[-1].max()
        tables.append(ways)
    means = np.zeros(matrix.shape)
    for k, (j, choices) in enumerate(zip(live, options)):
        after = tables[1][len(live) - 1 - k][::-1, ::-1]
        odds = np.array([weight * (add(tables[0][k], column) * after).sum() for column, weight in choices])
        means[:, j] = odds @ np.array([column for column, _ in choices]) / odds.sum()
    return means @ groups


def family_law(matrix, rows, columns, weights=None, fixed=None, row_strata=None, column_strata=None):
    """Every matrix of a pair of margins, and its probability, from all 2^(m n) matrices."""
    given, (m, n) = np.asarray(matrix, float), np.shape(matrix)
    weights, ones = np.ones((m, n)) if weights is None else np.asarray(weights, float), given == 1
    held = np.isnan(given) | (weights == 0) | (False if fixed is None else np.asarray(fixed, bool))
    if "expected" in (rows, columns) and "free" not in (rows, columns):
        held |= np.ptp(brute_force(matrix, weights, fixed, row_strata, column_strata)[0] * 1, 0) == 0
    i, j = np.indices((m, n))
    down, across = (0 * at if of is None else np.asarray(of)[at] for of, at in ((row_strata, i), (column_strata, j)))
    block = down * n + across
    sets = [[label == k for k in np.unique(label)] for label in (i * n + across, j * m + down, block)]
    found = np.repeat(ones[None], 2 ** (~held).sum(), 0)
    found[:, ~held] = list(itertools.product([False, True], repeat=(~held).sum()))
    exact, expected = (
        [one for each, margin in zip(sets, (rows, columns)) if margin == kind for one in each]
        for kind in ("exact", "expected")
    )
    exact = exact or ([] if expected else sets[2])
    for one in exact:
        found = found[found[:, one].sum(1) == ones[one].sum()]
    if "proportional" in (rows, columns):
        for each, margin in zip(sets, (rows, columns)):
            weights = weights * (sum(one * ones[one].sum() for one in each) if margin == "proportional" else 1)
        odds = np.array([np.prod([_picked(weights[one & ~held], a[one & ~held]) for one in exact]) for a in found])
        return found[odds > 0], odds[odds > 0]
    logs = (found * np.log(np.where(held, 1, weights))).sum((1, 2))
    excess = np.array([found[:, one].sum(1) - ones[one].sum() for one in expected]).reshape(-1, len(found))
    for _ in range(200):  # Newton's method on the enumerated family
        odds = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
        mean = excess @ odds
        if np.abs(mean).max(initial=0) < 1e-13:
            break
        step = np.linalg.pinv(excess * odds @ excess.T - np.outer(mean, mean), 1e-15, hermitian=True) @ mean
        logs = logs - step / max(np.abs(step).max(), 1) @ excess
    return found[odds > 1e-11], odds[odds > 1e-11]


def _picked(weights, chosen):
    """The probability that picks without replacement give this set."""
    orders = np.array(list(itertools.permutations(weights[chosen])))
    return np.prod(orders / np.maximum(weights.sum() - orders.cumsum(1) + orders, 1e-300), 1).sum()


def graph_law(adjacency, weights=None, fixed=None, strata=None):
    """Every simple graph with these degrees, and its probability."""
    ones, n = np.asarray(adjacency) == 1, len(adjacency)
    weights = np.ones((n, n)) if weights is None else np.asarray(weights, float)
    held = (weights == 0) | (False if fixed is None else np.asarray(fixed, bool))
    groups = np.eye(n, dtype=int)[[0] * n if strata is None else strata]
    found, wanted = (ones & held)[None], ones @ groups
    for a in range(n):
        for b in np.flatnonzero(~held[a] & (np.arange(n) > a)):
            more = found.copy()
            more[:, a, b] = more[:, b, a] = True
            found = np.concatenate([found, more[(more[:, [a, b]] @ groups <= wanted[[a, b]]).all((1, 2))]])
        found = found[(found[:, a] @ groups == wanted[a]).all(1)]
    odds = np.exp((found * np.log(np.where(held, 1, weights))).sum((1, 2)) / 2)
    return found, odds / odds.sum()
