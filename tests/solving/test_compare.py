from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from distributed import Client
from pytest import approx

import pyomo_pwlx as pwlx
from pyomo_pwlx._solving.compare import Comparison, Trial, mark_disagreements
from tests.support.models import OPTIMUM, dispatch
from tests.support.solve import need, printed


@pytest.mark.parametrize("solver", ["highs", "pwlx.highs", "cbc", "glpk"])
def test_every_formulation_is_tried_on_a_copy(solver):
    m = dispatch()
    before = printed(m)
    table = pwlx.compare(m, solver=need(solver), time_limit=30)
    solved = [row for row in table if row.status == "optimal"]
    assert printed(m) == before and not table.errors
    assert [row.formulation for row in table if row not in solved] == ["pwlx.convex"]
    assert [row.objective for row in solved] == approx([OPTIMUM] * len(solved))
    assert [row.lp_bound for row in solved] == approx([solved[0].lp_bound] * len(solved))
    assert "pwlx.convex: refused" in str(table) and "<th>lp_bound</th>" in table._repr_html_()


@pytest.mark.parametrize(
    "make",
    [
        lambda: ThreadPoolExecutor(2),
        lambda: ProcessPoolExecutor(1, get_context("spawn")),
        lambda: Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None),
    ],
    ids=["threads", "processes", "dask"],
)
def test_executors(make, capsys):
    with make() as pool:
        executor = pool.get_executor() if isinstance(pool, Client) else pool
        table = pwlx.compare(dispatch(), ["pwlx.mc", "pwlx.cc"], executor=executor, progress=True)
    assert [row.objective for row in table] == approx([OPTIMUM] * 2)
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("other", "errors"),
    [
        (Trial("b", "optimal", objective=10.001, bound=9.999), 0),
        (Trial("b", "maxTimeLimit"), 0),
        (Trial("b", "optimal", objective=11, bound=11), 2),
        (Trial("b", "infeasible"), 2),
        (Trial("b", "unbounded"), 2),
    ],
)
def test_a_disagreement_is_an_error(other, errors):
    table = mark_disagreements(
        Comparison([Trial("a", "optimal", objective=10, bound=10), other]), 1
    )
    assert len(table.errors) == errors and ("ERROR: optima disagree" in str(table)) == bool(errors)


def test_an_option_that_highs_refuses_is_named():
    with pytest.raises(pwlx.DataError, match="mipgap"):
        pwlx.compare(dispatch(), ["dcc"], options={"mipgap": 0})
