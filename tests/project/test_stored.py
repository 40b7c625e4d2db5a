"""Pickles that a release wrote must open, whole. Add a file for each release, and edit none."""

import pickle
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.solve import formulate

FILES = sorted((Path(__file__).parent / "stored").glob("*.pickle"))


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


def test_public_names_open_as_todays(stored):
    assert len(stored["names"]) >= 30
    for (module, name), thing in stored["names"].items():
        assert thing is getattr(sys.modules[module], name)


def test_models_solve_swap_and_store_again(stored):
    assert [each.formulation for each in stored["sos2"].f.values()] == ["pwlx.sos2"] * 2
    for m in stored["models"]:
        stored["solver"].solve(m)
        assert m.total() == approx(15) and pwlx.check(m) == []
    for m in [*stored["models"], stored["sos2"]]:
        m = formulate(pickle.loads(pickle.dumps(m)), "pwlx.log_dcc")
        pyo.SolverFactory("highs").solve(m)
        assert m.total() == approx(15)


def test_guards_still_guard(stored):
    bare, formulated = stored["models"][:2]
    formulated.x["b"].setub(20)
    for m in (bare, formulated):
        with pytest.raises(pwlx.UnformulatedError):
            pyo.SolverFactory("highs").solve(m)


def test_results_keep_their_content(stored):
    assert stored["fit"].function(1.5) == approx(1.5)
    assert stored["fit"].residuals == approx([0] * 7, abs=1e-9)
    assert pwlx.plot.fit(stored["fit"]).lines
    assert stored["report"] == pwlx.report(stored["models"][1])
    assert [each.name for each in stored["check"]] == ["f[a]", "f[b]"]
    assert stored["comparison"][0].objective == approx(15)


def test_a_pickle_opens_before_the_package_is_imported():
    script = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))['models']))"
    assert subprocess.check_output([sys.executable, "-c", script, FILES[0]]).split() == [b"5"]
