"""The command line. Most tests run it in this process, to share compilations."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from laws import cells

import jaxnull as jn
from jaxnull._cli.arguments import parser
from jaxnull._cli.commands import run

COMMAND = [sys.executable, "-m", "jaxnull"]
LABELS = ["=a", "$b^$", "c", "d"]


def save(name, values):
    pd.DataFrame(values, LABELS, LABELS).to_csv(name)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("m.csv", cells("1100/1100/0011/0011"))


@pytest.fixture
def jaxnull(capsys):
    def call(line, status=0):
        assert run(parser().parse_args(line.split())) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in line else out

    return call


def test_json_stands_alone_on_standard_output():
    save("m.csv", 3 * cells("1100/1100/0011/0011"))
    done = subprocess.run([*COMMAND, "test", "m.csv", "--json", "--plot", "p.png"], capture_output=True, text=True)
    result = json.loads(done.stdout)
    assert (result["observed"], result["p_less"], result["converged"]) == (8 / 3, 1, True)
    assert result["p_greater"] == pytest.approx(0.2, abs=0.02)
    assert done.stderr.count("\n") == 1
    assert "--threshold" in done.stderr
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_words_seeds_and_several_statistics(jaxnull):
    assert "is not unusual" in jaxnull("test m.csv --trace-plot t.svg")
    assert jaxnull("test m.csv --seed 1") == jaxnull("test m.csv --seed 1") != jaxnull("test m.csv")
    result = jaxnull("test m.csv --statistic c_score --statistic nodf --exact --draws 999 --json")
    assert (result["observed"], result["ses"]["nodf"]) == ({"c_score": 8 / 3, "nodf": 0}, None)


def test_the_papers_reversal(jaxnull, data):
    line = f"test {data}/new_hebrides.csv --threshold 1 --json"
    uniform, weighted = jaxnull(line), jaxnull(f"{line} --weights {data}/new_hebrides_weights.csv")
    assert (uniform["null_mean"], weighted["null_mean"]) == pytest.approx((7.916, 8.215), abs=0.01)
    assert uniform["p_greater"] < 0.003
    assert weighted["p_greater"] == pytest.approx(0.1, abs=0.015)


@pytest.mark.parametrize(
    ("arguments", "count"),
    [
        ("m.csv", 90),
        ("m.csv --row-strata a,b,a,b", 36),
        ("m.csv --column-strata strata.csv", 36),
        ("m.csv --fixed corner.csv", 45),
        ("m.csv --forbidden far.csv", 45),
        ("graph.csv --digraph", 2),
        ("m.csv --digraph --self-loops", 90),
        ("--row-sums 1,1,1 --column-sums 1,1,1", 6),
        ("--row-sums 1,1,1 --column-sums 1,1,1 --digraph", 2),
    ],
)
def test_model_flags(jaxnull, arguments, count):
    save("corner.csv", cells("1000/0000/0000/0000"))
    save("far.csv", cells("0001/0000/0000/0000"))
    save("graph.csv", cells("0101/0011/1001/0000"))
    Path("strata.csv").write_text("site,region\nd,south\nc,north\n=a,north\n$b^$,south\n")
    result = jaxnull(f"count {arguments} --json")
    assert (result["count"], result["exact"]) == (count, True)


def test_count_says_when_it_estimates(jaxnull):
    save("w.csv", np.full((4, 4), 2))
    words = jaxnull("count m.csv --weights w.csv")
    assert float(words.split("about ")[1].split()[0]) == pytest.approx(90 * 2**8, rel=0.01)
    assert "importance sampling" in words


def test_info(jaxnull):
    facts = jaxnull("info m.csv --json")
    assert (facts["shape"], facts["ones"], facts["movable"], facts["row_labels"]) == ([4, 4], 8, 16, LABELS)
    assert "Two-row moves reach every" in jaxnull("info m.csv")


def test_pairs(jaxnull):
    Path("wanted.csv").write_text("=a,$b^$\n=a,c\n")
    jaxnull("pairs m.csv --pairs wanted.csv --correction none --alpha 0.1 -o all.csv --backbone edges.csv --plot p.png")
    assert pd.read_csv("all.csv")["p_greater"].tolist() == pytest.approx([1 / 15, 1], abs=0.015)
    assert pd.read_csv("edges.csv")[["first", "second"]].to_numpy().tolist() == [["'=a", "$b^$"]]


def test_sample(jaxnull):
    jaxnull("sample m.csv --draws 5 -o draws.npz --plot p.png")
    jaxnull("sample m.csv --draws 5 -o draws.csv")
    draws, ones = np.load("draws.npz")["draws"], pd.read_csv("draws.csv")
    assert draws.shape == (5, 4, 4)
    assert (draws.sum(1) == 2).all()
    assert ones["column"].str.lstrip("'").tolist() == [LABELS[j] for j in draws.nonzero()[2]]
    jaxnull("sample m.csv --probabilities --draws 10000 -o cells.csv")
    assert jn.read_matrix("cells.csv", binary=False).matrix == pytest.approx(0.5, abs=0.03)


@pytest.mark.slow
def test_fitted_weights_can_be_used(jaxnull):
    save("distance.csv", np.random.default_rng(0).normal(size=(4, 4)))
    result = jaxnull("fit m.csv --covariates distance.csv -o fitted.csv --json")
    assert (result["names"], result["converged"]) == (["distance"], True)
    assert jaxnull("info m.csv --log-weights fitted.csv --json")["weighted"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("test absent.csv", "absent.csv: No such file"),
        ("test m.csv --statistic nope", "Choose from"),
        ("test m.csv --plot no/p.png", "folder does not exist"),
        ("test m.csv --digraph", "--self-loops"),
        ("sample m.csv -o m.csv", "already an input"),
        ("sample --row-sums 2,0 --column-sums 2,0", "No binary matrix"),
    ],
)
def test_errors_have_no_traceback(jaxnull, line, message):
    assert message in jaxnull(line, status=2)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_max_seconds():
    assert (
        run(parser().parse_args(["pairs", "m.csv", "--draws", "2000000000", "--max-seconds", "2", "-o", "p.csv"])) == 0
    )
    assert len(pd.read_csv("p.csv")) > 0


@pytest.mark.slow
def test_ctrl_c_during_sampling_prints_the_result_so_far():
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    flags = ["--draws", "20000000", "--chains", "64", "--burn-in", "0", "--thin", "2000", "--json", "--plot", "p.png"]
    with subprocess.Popen([*COMMAND, "test", "m.csv", *flags], stdout=subprocess.PIPE, stderr=terminal) as job:
        try:
            shown, deadline = b"", time.monotonic() + 120
            os.close(terminal)
            while not re.search(rb"Sampling.*\[?00:0[6-9]<", shown) and time.monotonic() < deadline:
                shown += os.read(screen, 1000)
            job.send_signal(signal.SIGINT)
            result = json.loads(job.communicate(timeout=60)[0])
        finally:
            job.kill()
    assert job.returncode == 130
    assert 0 < result["num_draws"] == len(result["draws"]) < 20_000_000
    assert "interrupted after" in result["notes"][-1]
    assert not Path("p.png").exists()


def test_progress_on_a_terminal_and_ctrl_c():
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with subprocess.Popen(
        [*COMMAND, "test", "m.csv", "--burn-in", "2000000000", "--thin", "1"], stderr=terminal
    ) as job:
        try:
            shown, deadline = b"", time.monotonic() + 120
            os.close(terminal)
            while b"Sampling" not in shown and time.monotonic() < deadline:
                shown += os.read(screen, 1000)
            job.send_signal(signal.SIGINT)
            assert job.wait(30) == 130
        finally:
            job.kill()
    shown += os.read(screen, 100_000)
    assert b"stopped" in shown
    assert b"Traceback" not in shown


def test_pairs_of_two_rows_explains_its_p(jaxnull):
    Path("two.csv").write_text("1,0,1,0\n0,1,1,0\n")
    assert "With two rows" in jaxnull("pairs two.csv --draws 200")


def test_other_nulls(jaxnull):
    found = jaxnull("test m.csv --column-margin free --json")
    assert (found["null"], found["independent"]) == ("row sums fixed, column sums free", True)
    assert "whole rows shuffled" in jaxnull("info m.csv --shuffle rows")
    assert jaxnull("pairs m.csv --row-margin expected --column-margin expected --json")["p_greater"][
        0
    ] == pytest.approx(67 / 256)
    assert "serves only" in jaxnull("count m.csv --row-margin free", 2)
    assert "--weights has no meaning with --shuffle" in jaxnull("test m.csv --shuffle rows --weights m.csv", 2)
    assert "exact/free" in jaxnull("compare m.csv --nulls exact/exact exact/free -o t.csv --plot c.png")
    assert pd.read_csv("t.csv").null_mean.tolist() == pytest.approx([32 / 15, 4 / 3], abs=0.03)
    assert "--nulls has 'r0'" in jaxnull("compare m.csv --nulls r0", 2)


def test_an_edge_list_is_a_graph_on_one_set_of_nodes(jaxnull):
    Path("g.csv").write_text("from,to\na,b\nc,d\ne,a\n")
    Path("no.csv").write_text("from,to\nc,a\n")
    found = jaxnull("info g.csv --graph --forbidden no.csv --json")
    assert (found["shape"], found["row_sums"], found["movable"]) == ([5, 5], [2, 1, 1, 1, 1], 12)
    assert jaxnull("sample g.csv --graph --draws 2 --burn-in 9 --thin 9").count("\n") == 7


def test_a_value_for_each_site(jaxnull):
    Path("t.nwk").write_text("(('=a':1,'$b^$':2):1,(c:1,(d:3,e:1):1):1);")
    line = "test m.csv --shuffle rows --draws 500"
    found = jaxnull(f"{line} --tree t.nwk --statistic mpd --pool tips --json -o sites.csv --plot sites.png")
    assert (found["labels"], found["observed"]) == (LABELS, [3, 3, 5, 5])
    assert pd.read_csv("sites.csv").label.tolist() == ["'=a", *LABELS[1:]]
    save("d.csv", np.where(np.tri(4, k=-1), [[1], [2], [3], [4]], np.nan))
    assert jaxnull(f"{line} --distances d.csv --json")["observed"] == [2, 2, 4, 4]
    assert jaxnull(f"{line} --row-modules x,x,y,y --column-modules x,x,y,y --json")["observed"] == 0.5
    assert "rpe needs --tree" in jaxnull(f"{line} --statistic rpe", 2)
    assert "--tree is unused" in jaxnull(f"{line} --tree t.nwk --statistic nodf", 2)
    assert (
        jaxnull("pairs m.csv --shuffle rows --index jaccard --correction none --draws 200 --json")["observed"][0] == 1
    )
