"""The search runs on arrays and functions, with no model behind them."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from pyomo_pwlx._clock import Clock
from pyomo_pwlx._formulations.assembly.statement import Statement
from pyomo_pwlx._formulations.rows.problem import MatrixProblem
from pyomo_pwlx._search.model import SearchModel
from pyomo_pwlx._search.options import SearchOptions
from pyomo_pwlx._search.search import Search
from tests.support.models import CURVES, OPTIMUM


def dispatch():
    """Columns: on, x and y of each of the two units."""
    problem = MatrixProblem(
        matrix=sparse.csr_array([[0.0, 1, 0] * 2]),
        row_lower=np.array([9.0]),
        row_upper=np.array([9.0]),
        cost=np.array([0.0, 0, 1] * 2),
        offset=0.0,
        lower=np.array([0, -np.inf, -np.inf] * 2),
        upper=np.array([1, np.inf, np.inf] * 2),
        integer=np.array([True, False, False] * 2),
    )
    statements = [Statement(f, ((-np.inf, np.inf),), "==", "==", True) for f in CURVES.values()]
    return SearchModel(problem, statements, [[0, 1, 2], [3, 4, 5]])


@pytest.mark.parametrize("method", ["refine", "branch", "pwlx.mc"])
def test_the_optimum_of_arrays(method):
    outcome = Search(dispatch(), SearchOptions(method), Clock(None)).solve()
    assert (outcome.status, outcome.bound) == ("Optimal", approx(OPTIMUM))
    assert outcome.point == approx([1, 8, 13, 1, 1, 2])
