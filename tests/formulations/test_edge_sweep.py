"""Far ends, loose bounds, demands beside thresholds and long chains, against exact optima."""

import re

import pytest
from pyomo.repn import generate_standard_repn

import pyomo_pwlx as pwlx
from tests.support import edges, effort, routes

SEEDS = effort.seeds(quick=40, full=400, override="PWLX_MODELS")


def is_between(found, least, most):
    """None stands for no solution."""
    if isinstance(found, str):
        return (found, most) == ("infeasible", None)
    play = 2e-6 * max(abs(found), 1)
    return least is not None and least - play <= found <= (found if most is None else most) + play


def least_margins(case):
    """As docs/tolerances.md states them."""

    def widest(tariff):
        places = [float(band.low) for band in tariff.bands[1:]]
        has_jump_at_zero = tariff.bands[0].high == 0
        at_zero = min(1, float(tariff.bands[-1].high)) * has_jump_at_zero
        return max([at_zero, *places])

    return [0 if each.is_integer else 3.01e-6 * widest(each) for each in case.tariffs]


def with_margins(case, margins):
    """An end of the range is kept even within a margin, so a solution never goes for want of it."""
    stopped = edges.optimum(case, margins)
    return edges.optimum(case) if stopped is None else stopped


@pytest.mark.parametrize("seed", sorted({*SEEDS, 2612, 3177, 4527, 4861}))
def test_the_pwlx_solvers_find_the_optimum(seed):
    case, route = edges.draw(seed), routes.ALL_SEARCHES[seed % len(routes.ALL_SEARCHES)]
    found = route.optimum(edges.to_pyomo(case))
    assert is_between(found, edges.optimum(case), with_margins(case, least_margins(case)))


def stated_margin(member):
    stated = re.search(r"a margin of up to (\S+)", pwlx.report(member)[0].reason)
    return float(stated[1]) if stated else 0


def resolution(member):
    """0.005% of the largest step of the input that the rows hold."""
    rows = (row for (role, _), row in member.row.items() if role == "input")
    sizes = [abs(each) for row in rows for each in generate_standard_repn(row.body).linear_coefs]
    return max(5e-5 * max(sizes, default=0), 2e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_plain_solvers_find_it_up_to_the_margin(seed, record_property):
    case, route = (
        edges.draw(seed, for_plain_solver=True),
        routes.ALL_PLAIN[seed % len(routes.ALL_PLAIN)],
    )
    m = edges.to_pyomo(case)
    try:
        found = route.optimum(m)
    except (pwlx.FormulationError, pwlx.UnformulatedError) as refusal:
        record_property("refused", "sensible" if case.is_sensible else "loose")
        assert not case.is_sensible and "bound" in str(refusal)
        return
    most = with_margins(case, list(map(stated_margin, m.f.values())))
    least = edges.least_with_leaks(case, list(map(resolution, m.f.values())))
    if route.solver == "cbc" and not is_between(found, least, most):
        # CBC's preprocessing cuts off solutions of exact rows, as docs/tolerances.md says.
        record_property("wrong", "CBC's preprocessing")
        found = routes.plain_optimum(m, "cbc", preprocess="off")
    assert is_between(found, least, most)
