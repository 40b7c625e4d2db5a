"""Pickles that a release wrote must open, whole. Add a file for each release, and edit none."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib import pyplot
from pytest import approx

import pyomo_pwlx as pwlx
from tests.support.solve import formulate

FILES = sorted((Path(__file__).parent / "stored").glob("*.pickle"))


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


@pytest.fixture(params=FILES[1:], ids=lambda path: path.stem)
def stored_since_0_2(request):
    return pickle.loads(request.param.read_bytes())


@pytest.fixture(params=FILES[2:], ids=lambda path: path.stem)
def stored_since_0_3(request):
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


def test_a_linearized_model_solves_guards_and_is_linearized_again(stored_since_0_2):
    m, terms, violations = stored_since_0_2["linearized"].values()
    assert terms is m.linearized.terms and len(terms) == 2 and "sin(x)" in repr(terms)
    assert [(each.constraint, each.amount) for each in violations] == [(m.wave, 0)]
    assert terms.replacements(m.wave) == [m.linearized.row["wave"]]
    m.x.value = 0
    stored_since_0_2["solver"].solve(m)
    assert terms.true_objective() == approx(4)
    m.capacity.set_value(m.x <= 4)
    with pytest.raises(pwlx.UnformulatedError, match="'x' was taken to lie in"):
        stored_since_0_2["solver"].solve(m)
    m.target = 6
    with pytest.raises(pwlx.UnformulatedError, match="'target' was 5"):
        stored_since_0_2["solver"].solve(m)
    stored_since_0_2["linearize"].apply_to(m, max_error=0.01)
    m = pickle.loads(pickle.dumps(m))
    stored_since_0_2["solver"].solve(m)
    assert (m.x.value, m.linearized.terms.true_objective()) == approx((4, 4))


@pytest.mark.parametrize("kind", ["modes", "holes", "units", "scale"])
def test_members_of_each_kind_solve_and_swap(stored_since_0_2, kind):
    models, cost = stored_since_0_2["members"][kind]
    for m in models:
        stored_since_0_2["solver"].solve(m)
        assert m.total() == approx(cost) and pwlx.check(m) == []
        m.y.value = None
        pyo.SolverFactory("highs").solve(formulate(m, "pwlx.dcc"))
        assert m.total() == approx(cost)


def test_a_jump_keeps_its_side(stored_since_0_3):
    models, cost = stored_since_0_3["members"]["tariff"]
    for m in models:
        stored_since_0_3["own_solver"].solve(m)
        assert m.total() == approx(cost) and pwlx.check(m) == []
        pyo.SolverFactory("highs").solve(formulate(m, "pwlx.dcc"))
        assert m.total() == approx(cost)


def test_an_explanation_and_standard_errors_keep_their_content(stored_since_0_3):
    assert "f[b] allows 0 or 1 or more" in stored_since_0_3["explanation"].summary
    fit, inputs, outputs = stored_since_0_3["fits"]["exact"]
    again = pwlx.fit.curve(inputs, outputs, pieces=2, method="exact")
    assert fit.standard_errors.slopes == approx(again.standard_errors.slopes, rel=1e-3)


def test_fits_of_each_kind_keep_their_content(stored_since_0_2):
    fits = stored_since_0_2["fits"]
    assert len(fits) == 9 and fits["exact"][0].optimal and fits["fixed"][0].penalty > 0
    for fit, inputs, outputs in pickle.loads(pickle.dumps(fits)).values():
        assert fit.residuals == approx(outputs - fit.function(inputs), abs=1e-9)
        assert fit.objective == approx(np.square(fit.residuals).sum() + fit.penalty)
        assert pwlx.plot.fit(fit).has_data()
        pyplot.close("all")


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_pickle_opens_before_the_package_is_imported(path):
    script = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))['models']))"
    assert subprocess.check_output([sys.executable, "-c", script, path]).split() == [b"5"]
