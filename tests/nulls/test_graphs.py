"""Undirected simple graphs with fixed degrees."""

import igraph
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from laws import KEY, assert_means, assert_samples_law, cells, graph_law

import jaxnull as jn
from jaxnull._kernels import edge_switch

NAMES = ["triangles", "transitivity", "assortativity"]


def with_degrees(text):
    return nx.to_numpy_array(nx.havel_hakimi_graph(list(map(int, text))))


def symmetric(values):
    return np.triu(values, 1) + np.triu(values, 1).T


def cycle(n):
    return nx.to_numpy_array(nx.cycle_graph(n))


WEIGHTS = symmetric(np.random.default_rng(0).lognormal(0, 0.4, (6, 6)))
MATCHING = np.kron(np.eye(3), [[0, 1], [1, 0]])
BOW_TIE = nx.to_numpy_array(nx.Graph([(0, 1), (1, 2), (2, 0), (0, 3), (3, 4), (4, 0)]))
PATH = with_degrees("22211")
CASES = {  # with the millions of steps that each needs
    "1111": (with_degrees("1111"), {}, 3),
    "a ring, which no swap turns": (MATCHING, {"weights": cycle(6) * WEIGHTS}, 8),
    "weighted": (PATH, {"weights": WEIGHTS[:5, :5]}, 12),
    "nearly full, weighted": (1 - np.eye(4) - MATCHING[:4, :4], {"weights": WEIGHTS[:4, :4]}, 5),
    "a trail through one node twice": (
        BOW_TIE * symmetric(cells("01100/00000/00000/00001/00000")),
        {"weights": BOW_TIE},
        13,
    ),
    "a fixed edge": (MATCHING, {"fixed": symmetric(np.eye(6, k=1) * (np.arange(6) < 2)), "weights": WEIGHTS}, 6),
    "strata": (
        nx.to_numpy_array(nx.Graph([(0, 1), (2, 3), (0, 4), (1, 5)]), range(6)),
        {"strata": [0, 0, 0, 0, 1, 1]},
        8,
    ),
}


@pytest.mark.parametrize(
    "case", [pytest.param(name, marks=[pytest.mark.slow] * (k > 0)) for k, name in enumerate(CASES)]
)
def test_frequencies_match_enumeration(case):
    adjacency, options, millions = CASES[case]
    model, law = jn.NullModel.graph(adjacency, **options), graph_law(adjacency, **options)
    assert_samples_law(model, law, draws=millions * 2**18, burn_in=1000, thin=4, chains=256)


@pytest.mark.slow
def test_two_triangles_are_a_seventh_of_the_two_regular_graphs():
    assert_means(
        np.mean(jn.sample(KEY, jn.NullModel.graph(cycle(6)), 256, 4096, 200, 4, statistic="triangles"), 1) / 2, 1 / 7
    )


@pytest.mark.slow
def test_a_kernel_that_drops_the_weights_is_caught(monkeypatch):
    monkeypatch.setattr(edge_switch.EdgeSwitch, "_gain", lambda self, old, new, may: jnp.where(may, 0.0, -np.inf))
    with pytest.raises(AssertionError, match="biased"):
        assert_samples_law(jn.NullModel.graph(PATH, WEIGHTS[:5, :5]), graph_law(PATH, WEIGHTS[:5, :5]), draws=2**17)


def test_the_enumeration_has_the_published_counts():
    for degrees, split in {"1111": [3], "332211": [6, 10, 1], "222222": [60, 0, 10], "3221": [0, 1]}.items():
        assert (
            np.bincount(
                [np.trace(np.linalg.matrix_power(a * 1, 3)) // 6 for a in graph_law(with_degrees(degrees))[0]]
            ).tolist()
            == split
        )


@given(arrays(bool, (6, 6)), arrays(bool, (6, 6)), st.sampled_from([None, [0, 0, 0, 0, 1, 1]]))
def test_the_pairs_that_can_change_are_found(edges, fixed, strata):
    edges, fixed = symmetric(edges), symmetric(fixed)
    model, graphs = (
        jn.NullModel.graph(edges, fixed=fixed, strata=strata),
        graph_law(edges, fixed=fixed, strata=strata)[0],
    )
    assert (model.free == (graphs != edges).any(0)).all()
    assert model.structure.single == (len(graphs) == 1)


@pytest.mark.slow
@pytest.mark.parametrize("masked", [False, True])
def test_a_small_part_of_a_sparse_graph(masked):
    large = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(520, 1, 0))
    small = with_degrees("1" * 10 if masked else "332211")
    n, strata = len(small), np.arange(520 + len(small)) >= len(small)
    fixed = scipy.sparse.block_diag([symmetric(np.eye(n, k=7) * (small == 0)), 0 * large]) if masked else None
    model = jn.NullModel.graph(scipy.sparse.block_diag([small, large]), strata=strata, fixed=fixed)
    graphs, odds = graph_law(small, fixed=fixed.toarray()[:n, :n] if masked else None)
    assert model.law.listed == masked
    found = jn.sample(KEY, model, 16, 300, 300, 10, statistic=lambda a: a[:n, :n])
    assert_means(np.mean(found, 1), np.tensordot(odds, graphs, 1), resolution=1)  # a part that is slow or stuck fails


def test_graphs_with_one_realisation():
    for graph in (nx.star_graph(900), nx.havel_hakimi_graph([3, 2, 2, 1]), nx.empty_graph(700), nx.complete_graph(5)):
        assert jn.NullModel.graph(nx.to_scipy_sparse_array(graph)).structure.single
    assert jn.null_test(KEY, jn.NullModel.graph(nx.complete_graph(5)), "triangles").p_less == 1


@pytest.mark.parametrize(
    ("name", "observed", "mean", "sd"),
    [
        ("karate", (45, 0.25568, -0.47561), (39.40, 0.2239, -0.3017), (4.57, 0.0260, 0.0485)),
        pytest.param(
            "yeast", (60701, 0.46862, 0.46108), (5171, 0.03992, -0.0473), (132, 0.00102, 0.0077), marks=pytest.mark.slow
        ),
    ],
)
def test_real_graphs(name, observed, mean, sd, data):
    model = jn.NullModel.graph(jn.read_matrix(data / f"{name}_edges.csv"))
    result = jn.null_test(KEY, model, NAMES, 4000)
    assert result.converged
    assert list(result.observed.values()) == pytest.approx(observed, abs=1e-5)
    assert (np.abs(np.subtract(list(result.null_mean.values()), mean)) < 0.1 * np.array(sd)).all()
    assert list(result.null_sd.values()) == pytest.approx(sd, rel=0.06)
    assert "undirected" in result.summary()


def test_statistics_by_every_route():
    example = nx.to_numpy_array(nx.Graph([(1, 2), (1, 3), (2, 3), (3, 4), (4, 5)]))
    for form in (example, scipy.sparse.csr_array(example)):
        assert [getattr(jn.stats, name)(form) for name in NAMES] == pytest.approx([1, 0.5, -1 / 9])
    assert np.isnan([jn.stats.transitivity(MATCHING), jn.stats.assortativity(MATCHING)]).all()
    graph = nx.powerlaw_cluster_graph(700, 3, 0.5, 0)
    model = jn.NullModel.graph(nx.to_scipy_sparse_array(graph))
    draw = jn.to_networkx(model, jn.sample(KEY, model, 2, 1, 3, 1)[1, 0])
    assert dict(draw.degree) == dict(graph.degree)
    expected = [sum(nx.triangles(draw).values()) / 3, nx.transitivity(draw), nx.degree_assortativity_coefficient(draw)]
    assert [each[1, 0] for each in jn.sample(KEY, model, 2, 1, 3, 1, statistic=NAMES).values()] == pytest.approx(
        expected, rel=1e-5
    )
    with pytest.raises(ValueError, match="undirected"):
        jn.null_test(KEY, jn.NullModel(example), "triangles")
    with pytest.raises(ValueError, match="symmetric"):
        jn.stats.triangles(np.triu(example))


def test_every_form_of_a_graph():
    edges = [("a", "b"), ("c", "b"), ("d", "c"), ("d", "e"), ("b", "a")]
    expected = nx.to_numpy_array(nx.Graph(edges))
    for form in (edges, np.array(edges), pd.DataFrame(edges), nx.Graph(edges), igraph.Graph.TupleList(edges[:4])):
        model = jn.NullModel.graph(form, fixed=[("b", "a")])
        assert (model.row_labels, model.matrix.tolist()) == (tuple("abcde"), expected.tolist())
        assert not model.free[0].any()
    assert (jn.to_igraph(model).is_directed(), jn.to_igraph(model).ecount()) == (False, 4)
    assert jn.NullModel.digraph(edges).matrix.sum() == 5
    for bad, words in (
        (np.triu(expected), r"not symmetric: cell \(0, 1\)"),
        ([*edges, ("a", "a")], "self-loop"),
        (nx.DiGraph(edges), "digraph"),
    ):
        with pytest.raises(ValueError, match=words):
            jn.NullModel.graph(bad)
    with pytest.raises(ValueError, match="weights is not symmetric"):
        jn.NullModel.graph(expected, 1 + np.tri(5))


@pytest.mark.slow
def test_the_kernel_and_exact_p_values():
    model = jn.NullModel.graph(with_degrees("332211"), WEIGHTS)
    kernel, (graphs, odds) = jn.Auto(model), graph_law(model.matrix, WEIGHTS)
    state, _ = kernel.step_chains(KEY, kernel.init_chains(graphs[5], 64))
    assert (state.matrix[:, None] == graphs).all((2, 3)).any(1).all()
    assert (jax.jit(lambda graph: kernel.init(graph))(graphs[5]).matrix == graphs[5]).all()
    with pytest.raises(ValueError, match="degrees"):
        kernel.init(cycle(6))
    mean = odds @ np.einsum("kij,kjl,kli->k", *[graphs * 1] * 3) / 6
    assert jn.null_test(KEY, model, "triangles", exact=True).null_mean == pytest.approx(mean, abs=0.03)
