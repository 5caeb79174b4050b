"""Every example, and every code block of the manual, runs."""

import inspect
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxnull as jn
from jaxnull._cli.arguments import parser
from jaxnull._cli.commands import run

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def example(name):
    return runpy.run_path(f"examples/{name}.py")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_and_links(page):
    """Python blocks share a namespace. Of shell blocks, the lines that start with `jaxnull` run."""
    text, names = page.read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        for line in re.findall(r"^jaxnull (.*)", block, re.M) if language == "sh" else ():
            assert run(parser().parse_args(shlex.split(line, comments=True))) == 0, line
    for link in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_reference_is_complete():
    api, statistics, command = ((ROOT / f"docs/{n}.md").read_text("utf-8") for n in ("api", "statistics", "command"))
    assert [name for name in jn.__all__ if not re.search(rf"`{name}\b", api)] == []
    assert [name for name in jn.stats.__all__ if f"`{name}`" not in statistics] == []
    flags = re.findall(r'"(--[a-z-]+)"', inspect.getsource(sys.modules[parser.__module__]))
    files = (ROOT / "docs/files.md").read_text("utf-8")
    assert [flag for flag in flags if flag not in command + files] == []


def test_three_by_three():
    assert max(map(float, example("three_by_three")["divergences"])) < 0.01


@pytest.mark.slow
def test_mixing_grid(capsys):
    example("mixing_grid")
    sizes = np.array([line.split()[3:] for line in capsys.readouterr().out.splitlines()], float).reshape(6, 3, 4)
    assert (sizes[:, 2] > 3 * sizes[:, :2].max(1)).all()


@pytest.mark.slow
def test_weight_powers():
    assert example("weight_powers")["result"].null_mean == pytest.approx(0.44081, abs=2e-4)


def test_new_hebrides(data, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(data / "new_hebrides.csv")])
    results = example("new_hebrides")["results"]
    assert results["uniform"].p_greater < 0.005 < 0.08 < results["weighted"].p_greater


@pytest.mark.slow
def test_citations():
    found = example("citations")
    assert found["model"].structure.zeros == "monotonic"
    assert found["result"].p_two_sided > 0.05


@pytest.mark.slow
def test_exchange_algorithm_gives_the_enumerated_posterior():
    found = example("exchange")
    assert found["draws"].mean() == pytest.approx(float(found["exact_mean"]), abs=0.03)
    assert found["draws"].std() == pytest.approx(float(found["exact_sd"]), abs=0.03)


@pytest.mark.slow
def test_persistent_chains_reach_the_maximum_likelihood():
    found = example("persistent_chains")
    best = jn.fit(found["key"], found["model"], found["features"], 2000).coefficients
    assert np.ravel(found["network"].weight) == pytest.approx(best, abs=0.02)
