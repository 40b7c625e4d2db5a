"""Meshes past a limit of size are refused before anything is copied or called."""

import tracemalloc
from itertools import count

import numpy as np
import pandas as pd
import pytest

from pyomo_pwlx import DataError, Mesh, mesh_from_table


def never(*inputs):
    raise AssertionError("The formula was called.")


def zeros(*shape):
    """An array that takes no memory until it is copied."""
    return np.broadcast_to(0.0, shape)


def long_table(cells):
    d = cells.shape[1] - 1
    return mesh_from_table(pd.DataFrame(cells, copy=False), inputs=range(d), values=d)


OVERSIZED = [
    (lambda: Mesh(zeros(10**8, 2), [[0, 1, 2]], never), "Points.*2,000,000"),
    (lambda: Mesh(np.eye(3, 2), zeros(10**8, 3), never), "Simplices.*2,000,000"),
    (lambda: Mesh(zeros(10**4 + 1, 10**4), [range(10**4 + 1)], never), "Inputs.*of 12"),
    (lambda: Mesh.grid([range(10**10)], never), "Simplices.*2,000,000"),
    (lambda: Mesh.grid([range(2_000_001)], never), "Points.*2,000,000"),
    (lambda: Mesh.grid([range(10**4)] * 2, zeros(10**4, 10**4)), "10000 x 10000.*2,000,000"),
    (lambda: Mesh.grid([[0, 1]] * 10, never), "Simplices.*2,000,000"),
    (lambda: Mesh.grid(([0] for _ in count()), never), "Inputs.*of 12"),
    (lambda: Mesh.delaunay(range(10**10), never), "Points.*2,000,000"),
    (lambda: Mesh.delaunay(zeros(10**6, 3), never), "Simplices.*2,000,000"),
    (lambda: Mesh.delaunay([[0] * 50] * 51, never), "Inputs.*of 12"),
    (lambda: mesh_from_table(pd.DataFrame(zeros(10**4, 10**4), copy=False)), "Cells.*1,000,000"),
    (lambda: long_table(zeros(10**8, 3)), "Rows.*1,000,000"),
    (lambda: long_table(zeros(5, 40)), "Inputs.*of 12"),
    (lambda: long_table(np.random.default_rng(0).random((1000, 9))), "Simplices.*2,000,000"),
]


@pytest.mark.parametrize(("make", "message"), OVERSIZED)
def test_an_oversized_mesh_is_refused_before_it_takes_memory(make, message):
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=message):
            make()
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_an_endless_iterator_is_refused_and_a_short_one_read():
    with pytest.raises(DataError, match="over the limit"):
        Mesh.delaunay(count(), never)
    assert Mesh.grid(iter([iter([0, 1]), [0, 2]]), max)([1, 2]) == 2
    assert Mesh(iter([[0], [2]]), iter([[0, 1]]), [0, 4])([1]) == 2
