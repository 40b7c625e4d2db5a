"""The one set-up of Clarabel, on problems whose answers are known in closed form."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_pwlx._solvers.conic import ConicProblem, solve_conic


def nearest_point():
    """The point nearest to (2, 2) with x + y == 2 and x <= 0.5."""
    rows = sparse.csr_array([[1.0, 1.0], [1.0, 0.0]])
    return ConicProblem(sparse.identity(2), np.full(2, -2.0), rows, np.array([2, 0.5]), equations=1)


def test_a_qp_with_an_equation_and_an_inequality():
    found = solve_conic(nearest_point(), tolerance=1e-11)
    assert found.is_solved
    assert found.point == pytest.approx([0.5, 1.5], abs=1e-8)
    assert found.duals == pytest.approx([0.5, 1], abs=1e-8)


def test_the_least_eigenvalue_of_two_matrices():
    """The greatest t that leaves [[2, 1], [1, 2]] - t and [[3, 0], [0, 4]] - t semidefinite."""
    triangles = np.array([2, np.sqrt(2), 2, 3, 0, 4])
    identities = sparse.csr_array(np.array([[1.0, 0, 1, 1, 0, 1]]).T)
    problem = ConicProblem(
        sparse.csr_array((1, 1)), -np.ones(1), identities, triangles, psd_order=2
    )
    assert solve_conic(problem).point == pytest.approx([1], abs=1e-6)


@pytest.mark.parametrize("limit", [{"must_stop": lambda: True}, {"iterations": 1}])
def test_a_solve_that_is_cut_short_is_not_called_solved(limit):
    assert not solve_conic(nearest_point(), **limit).is_solved
