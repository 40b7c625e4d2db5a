import json
import runpy
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests.support import effort
from tests.support.solve import formulate, solve

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = json.loads((EXAMPLES / "unit_commitment_small.json").read_text())


@pytest.fixture
def run(monkeypatch, capsys):
    def run(script, *arguments):
        monkeypatch.syspath_prepend((EXAMPLES / script).parent)
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def objective(output):
    label, number = output.splitlines()[-1].split()
    assert label == "objective:"
    return float(number)


def test_quickstart(run):
    """Coal at 80 MW costs 2166.67, and hydro at 25 MW costs 400."""
    output = run("quickstart.py")
    assert output.count("total cost 2566.67") == 2
    assert "Every member is on its function." in output


def test_advertising_has_a_tighter_bound_in_the_strong_form(run):
    output = run("advertising.py")
    weak, strong = (float(line.split()[-1]) for line in output.splitlines()[:2])
    assert objective(output) <= strong < weak


def test_stack_loss_spends_its_whole_allowance(run):
    output = run("stack_loss.py")
    assert "mean loss: 20.00" in output and 50 < objective(output) < 80


def test_an_oemof_model_solves_on_highs_once_adopted(run):
    """Heat of 10, 30, 55 and 80 takes fuel of 25, 50, 75 and 100, and each costs 2."""
    assert objective(run("oemof_converter.py")) == approx(2 * (25 + 37.5 + 75 + 90))


def test_progressive_hedging_reaches_the_extensive_form(run):
    """At a contract of 98, only the bitter winter needs bought heat: 25 of it, for 60."""
    output = run("stochastic.py")
    hedged = float(output.split("progressive hedging:")[1].splitlines()[0].split()[-1])
    assert objective(output) == approx(98 + 60 / 4)
    assert hedged == approx(objective(output), rel=2e-3)


def test_pictures_are_written(run, tmp_path):
    run("pictures.py", tmp_path)
    images = (EXAMPLES.parent / "docs" / "images").iterdir()
    assert {each.name for each in tmp_path.iterdir()} == {each.name for each in images}


def test_every_example_is_run_here():
    scripts = {each.name for each in EXAMPLES.glob("*.py")} - {"unit_commitment_case.py"}
    assert [name for name in scripts if f'"{name}"' not in Path(__file__).read_text()] == []


def test_hydro_does_not_depend_on_the_formulation(run):
    first, second = (
        run("hydro.py", "--hours=3", f"--formulation=pwlx.{n}") for n in ("auto", "mc")
    )
    assert objective(first) == approx(objective(second), rel=2e-4)
    assert "Every member is on its function." in first


@pytest.mark.parametrize("how", ["--relax", "--gap=0"])
def test_unit_commitment_does_not_depend_on_the_formulation(run, how):
    names = ["pwlx.auto", "pwlx.delta_on_off", "log_dcc", "pwlx.cc"]
    values = [objective(run("unit_commitment.py", how, "--formulation", name)) for name in names]
    assert values == approx([values[0]] * len(names))


def test_unit_commitment_of_one_hour_equals_enumeration(run, tmp_path):
    free = {"ramp_up_limit": 999, "ramp_down_limit": 999, "time_up_t0": 9, "unit_on_t0": 1}
    free |= {"ramp_startup_limit": 999, "ramp_shutdown_limit": 999, "time_down_t0": 0}
    units = {
        name: {**unit, **free, "power_output_t0": unit["power_output_minimum"]}
        for name, unit in SMALL["thermal_generators"].items()
    }
    case = {"time_periods": 1, "demand": [295], "reserves": [0], "thermal_generators": units}
    (tmp_path / "case.json").write_text(json.dumps(case), encoding="utf-16")

    def choices(unit):
        mw, cost = zip(*(point.values() for point in unit["piecewise_production"]), strict=True)
        return [(0, 0), *((p, np.interp(p, mw, cost)) for p in range(mw[0], mw[-1] + 1, 5))]

    totals = (np.sum(each, axis=0) for each in product(*map(choices, units.values())))
    best = min(cost for mw, cost in totals if mw == 295)
    assert objective(run("unit_commitment.py", tmp_path / "case.json", "--gap=0")) == approx(best)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ('{"demand": 1, "demand": 2}', "'demand' twice"),
        (json.dumps({**SMALL, "demand": [1]}), "demand has 1 values for 12"),
        (
            json.dumps(SMALL).replace('"mw": 110', '"mw": "110"'),
            r"coal.piecewise_production\[1\].mw",
        ),
        (json.dumps(SMALL).replace('"mw": 110', '"mw": 170'), "coal.*turns back"),
        (json.dumps({**SMALL, "demand": [9999] * 12}), "no schedule: infeasible"),
    ],
    ids=lambda value: value[:20],
)
def test_unit_commitment_explains_a_bad_case(run, tmp_path, text, message):
    (tmp_path / "case.json").write_text(text)
    with pytest.raises(SystemExit, match=message):
        run("unit_commitment.py", tmp_path / "case.json")


def test_dispatch_reaches_the_best_of_a_fine_enumeration(run, tmp_path):
    units = np.array([[100, 8, 0.002, 150, 0.06, 20, 200], [80, 7.5, 0.004, 100, 0.08, 10, 150]])
    path = tmp_path / "units.csv"
    np.savetxt(path, units, delimiter=",", header="a,b,c,e,f,least,most", comments="")
    (a, b, c, e, f, least, _), first = units.T, np.linspace(70, 200, 1_000_001)
    p = np.column_stack([first, 220 - first])
    best = (a + b * p + c * p**2 + np.abs(e * np.sin(f * (least - p)))).sum(axis=1).min()
    assert objective(run("dispatch.py", path, "--demand", 220)) == approx(best, abs=0.1)
    assert "unit 4" in run("dispatch.py")
    with pytest.raises(SystemExit, match="from 30 to 350 MW"):
        run("dispatch.py", path, "--demand", 400)


def test_free_triangles_beat_the_grid(run):
    grid, free = (
        float(line.split("error ")[1].split()[0]) for line in run("surface.py").splitlines()[1:]
    )
    assert free < grid / 1.5


def test_heat_and_power_agrees_with_a_formulated_copy(run, tmp_path):
    hours = effort.pick(quick=8, full=24)
    output = run("heat_and_power.py", "--hours", hours, "--picture", tmp_path / "week.png")
    assert "Every member is on its function." in output and (tmp_path / "week.png").stat().st_size
    names = runpy.run_path(str(EXAMPLES / "heat_and_power.py"))
    m = names["build"](names["winter_week"](hours))
    m.del_component("dual")
    assert solve(formulate(m, "pwlx.log_cc")) and objective(output) == approx(m.cost(), rel=2e-4)
