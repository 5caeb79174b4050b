"""Adapters, each against the real package."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from laws import KEY, PAPER_WEIGHTS, brute_force, cells

import jaxnull as jn

MODEL = jn.NullModel(np.eye(3), PAPER_WEIGHTS)


@pytest.mark.parametrize("make", [jn.Swap, jn.Auto])
def test_blackjax_drives_a_kernel(make):
    run = pytest.importorskip("blackjax.util").run_inference_algorithm
    _, (states, info) = run(KEY, make(MODEL), 40_000, initial_position=MODEL.matrix)
    assert np.trace(states.position, 0, 1, 2).mean() == pytest.approx(12 / 18, abs=0.04)
    assert 0.2 < info.moved.mean() < 0.8


@pytest.mark.slow
def test_numpyro_distribution_is_normalised():
    pytest.importorskip("numpyro")
    from jaxnull.numpyro import FixedMargins

    matrices, probabilities = brute_force(np.eye(3), PAPER_WEIGHTS)
    density = jax.jit(lambda logs: FixedMargins(jn.NullModel(np.eye(3)), logs).log_prob(matrices))
    assert np.exp(density(np.log(PAPER_WEIGHTS))) == pytest.approx(probabilities, rel=1e-5)
    assert FixedMargins(MODEL).log_prob(cells("110/000/001")) == -np.inf
    draws = FixedMargins(MODEL).sample(KEY, (64, 64))
    assert np.trace(draws, 0, 2, 3).mean() == pytest.approx(12 / 18, abs=0.05)

    large = jn.NullModel(np.eye(12))
    assert FixedMargins(large).log_prob(np.eye(12)) == pytest.approx(-np.log(np.arange(1, 13)).sum(), abs=0.01)
    with pytest.raises(ValueError, match="wrong posterior"):
        jax.grad(lambda beta: FixedMargins(large, beta * np.eye(12)).log_prob(np.eye(12)))(1.0)


@pytest.mark.slow
def test_hmc_gibbs_with_a_latent_matrix():
    numpyro = pytest.importorskip("numpyro")
    from numpyro.distributions import Normal
    from numpyro.infer import MCMC, NUTS, HMCGibbs

    from jaxnull.numpyro import FixedMargins, gibbs_step

    y = np.array([[1.5, 0.2, -0.3], [0.1, 0.4, 1.2], [-0.5, 0.9, 0.8]])

    def generative():
        effect = numpyro.sample("effect", Normal())
        numpyro.sample("y", Normal(effect * numpyro.sample("matrix", FixedMargins(MODEL, burn_in=20))), obs=y)

    step = gibbs_step("matrix", MODEL, lambda at: jnp.log(PAPER_WEIGHTS) + at["effect"] * (y - at["effect"] / 2), 20)
    mcmc = MCMC(HMCGibbs(NUTS(generative), step, ["matrix"]), num_warmup=300, num_samples=10_000, progress_bar=False)
    mcmc.run(KEY)
    matrices, prior = brute_force(np.eye(3), PAPER_WEIGHTS)
    totals = (matrices * y).sum((1, 2))  # given a matrix, the effect is normal with mean total / 4
    posterior = prior * np.exp(totals**2 / 8) / (prior @ np.exp(totals**2 / 8))
    assert mcmc.get_samples()["effect"].mean() == pytest.approx(posterior @ totals / 4, abs=0.03)
    assert np.mean(mcmc.get_samples()["matrix"], 0) == pytest.approx(np.tensordot(posterior, matrices, 1), abs=0.025)


@pytest.mark.filterwarnings("ignore")
def test_arviz_and_pandas():
    arviz = pytest.importorskip("arviz")
    result = jn.null_test(KEY, MODEL, {"trace": jnp.trace, "row": lambda a: a[0]})
    assert float(arviz.ess(result.to_arviz(), method="mean")["trace"]) == pytest.approx(result.ess["trace"], rel=0.2)
    frame = result.to_pandas()
    assert frame.index.tolist() == ["row[0]", "row[1]", "row[2]", "trace"]
    assert frame.loc["trace", "p_greater"] == result.p_greater["trace"]


def test_networkx_and_igraph_keep_labels_and_degrees():
    networkx, igraph = pytest.importorskip("networkx"), pytest.importorskip("igraph")
    women = networkx.davis_southern_women_graph()
    arcs = networkx.DiGraph([("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), ("a", "c")])
    for graph, build in ((women, jn.NullModel), (arcs, jn.NullModel.digraph)):
        model = build(graph)
        assert networkx.utils.edges_equal(jn.to_networkx(model).edges, graph.edges)
        draw = jn.sample(KEY, model, 1, 1, 50, 1)[0, 0]
        assert dict(jn.to_networkx(model, draw).degree) == dict(graph.degree)
        other = jn.to_igraph(model, draw)
        assert isinstance(other, igraph.Graph)
        back = build(other)
        assert (back.row_labels, back.column_labels) == (model.row_labels, model.column_labels)
        assert (back.matrix == draw).all()
    with pytest.raises(ValueError, match="must be bipartite"):
        jn.NullModel(networkx.path_graph(3))


def test_fixed_margins_passes_through_jit_and_scan():
    pytest.importorskip("numpyro")
    from jaxnull.numpyro import FixedMargins

    law, (matrices, probabilities) = FixedMargins(MODEL, burn_in=20), brute_force(np.eye(3), PAPER_WEIGHTS)
    density = jax.jit(lambda law: law.log_prob(matrices))(law)
    assert np.exp(density) == pytest.approx(probabilities, rel=1e-5)
    _, draws = jax.lax.scan(lambda law, key: (law, law.sample(key)), law, jax.random.split(KEY, 4000))
    assert np.trace(draws, 0, 1, 2).mean() == pytest.approx(12 / 18, abs=0.05)


@pytest.mark.slow
def test_gibbs_step_in_a_plate():
    numpyro = pytest.importorskip("numpyro")
    from numpyro.distributions import Normal
    from numpyro.infer import MCMC, NUTS, HMCGibbs

    from jaxnull.numpyro import FixedMargins, gibbs_step

    y, model = np.random.default_rng(0).normal(size=(2, 3, 3)), jn.NullModel(np.eye(3))

    def generative():
        numpyro.sample("other", Normal())
        with numpyro.plate("years", 2):
            numpyro.sample(
                "y", Normal(1.0 * numpyro.sample("matrix", FixedMargins(model, burn_in=20))).to_event(2), obs=y
            )

    step = gibbs_step("matrix", model, lambda _: y - 0.5)
    mcmc = MCMC(HMCGibbs(NUTS(generative), step, ["matrix"]), num_warmup=50, num_samples=8000, progress_bar=False)
    mcmc.run(KEY)
    for found, logs in zip(np.mean(mcmc.get_samples()["matrix"], 0), y):
        matrices, probabilities = brute_force(np.eye(3), np.exp(logs))
        assert found == pytest.approx(np.tensordot(probabilities, matrices, 1), abs=0.025)


def test_a_lazy_frame_is_collected():
    frame = pytest.importorskip("polars").LazyFrame({"name": ["a", "b"], "x": [1, 0], "y": [0, 1]})
    model = jn.NullModel(frame)
    assert (model.row_labels, model.matrix.tolist()) == (("a", "b"), [[True, False], [False, True]])
