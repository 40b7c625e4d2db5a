"""The strength that each formulation claims, and the results of the indicator paper."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import nnls

import pyomo_pwlx as pwlx
from pyomo_pwlx._formulations.registry import REGISTRY
from tests.support import effort
from tests.support.polytope import fractional_vertices, sampled_vertices, vertices
from tests.support.solve import GENERAL, formulate, minimum, one_member
from tests.support.surfaces import one_surface

CURVES = {
    "one piece": pwlx.Curve([1, 3], [2, 7]),
    "three pieces": pwlx.Curve([0, 1, 2, 3], [0, 4, 2, 3]),
    "four pieces": pwlx.Curve([-2, 1, 2, 4, 7], [3, 0, 4, 2, 3]),
    "five pieces": pwlx.Curve([2, 3, 5, 6, 8, 9], [5, 1, 4, 2, 9, 3]),
    "jump": pwlx.Curve([1, 2, 2, 4, 5], [1, 3, 6, 2, 4]),
    "filled jump": pwlx.Curve([1, 2, 2, 4], [1, 3, 6, 2], jumps="filled"),
    "gaps": pwlx.Curve.from_segments([((1, 1), (2, 4)), ((3, 0), (3, 0)), ((5, 6), (8, 2))]),
}
IDEAL = [name for name, entry in REGISTRY.items() if entry.strength == "ideal"]


def test_only_cc_and_convex_claim_something_else_than_ideal():
    assert set(pwlx.formulations()) - set(IDEAL) == {"pwlx.cc", "pwlx.convex"}


@pytest.mark.parametrize("switched", [False, True])
@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("name", IDEAL)
def test_ideal_formulations_have_integral_vertices(name, curve, switched):
    m = formulate(one_member(CURVES[curve], switched=switched), name)
    assert fractional_vertices(m) == []


@pytest.mark.parametrize("switched", [False, True])
def test_cc_is_not_ideal(switched):
    m = formulate(one_member(CURVES["three pieces"], switched=switched), "pwlx.cc")
    assert fractional_vertices(m)


@pytest.mark.parametrize("name", GENERAL)
def test_weak_forms_are_not_ideal(name):
    m = formulate(one_member(CURVES["three pieces"], switched=True), name, on_off="big_m")
    assert fractional_vertices(m)


@pytest.mark.parametrize("curve", CURVES)
def test_cc_is_sharp(curve):
    """Every vertex projects into the hull of the breakpoints and the point 'off'."""
    curve = CURVES[curve]
    m = formulate(one_member(curve, switched=True), "pwlx.cc")
    variables, points = vertices(m)
    where = [[v is each for v in variables].index(True) for each in (m.x, m.y, m.z)]
    corners = [(0, 0, 0), *((x, y, 1) for x, y in zip(curve.x, curve.y, strict=True))]
    combine = np.vstack([np.transpose(corners), np.ones(len(corners))])
    for point in points:
        assert nnls(combine, [*(float(point[i]) for i in where), 1])[1] < 1e-9


def test_the_perspective_form_is_the_convex_hull():
    m = formulate(one_member(pwlx.Curve([2, 4, 6], [5, 8, 14]), ">=", True), "pwlx.convex")
    m.cap = pyo.Constraint(expr=m.y <= 20 * m.z)
    assert fractional_vertices(m) == []


@pytest.mark.parametrize("on_off", ["strong", "big_m"])
@pytest.mark.parametrize("name", GENERAL)
def test_the_papers_fractional_point_is_only_in_the_weak_forms(name, on_off):
    m = one_member(pwlx.Curve([0, 1 / 3, 2 / 3, 1], [0, 4, 2, 3]), switched=True)
    formulate(m, name, on_off=on_off)
    formulate(m, "core.relax_integer_vars")
    for sos in m.component_objects(pyo.SOSConstraint):
        sos.deactivate()
    m.x.fix(1 / 3), m.y.fix(4), m.z.fix(1 / 3)
    m.spare = pyo.Var(bounds=(0, 1))
    assert (minimum(m, m.spare) is not None) == (on_off == "big_m")


@pytest.mark.parametrize("pieces", [2, 3, 5, 8, 9])
@pytest.mark.parametrize("name", ["log_cc", "log_dcc", "zigzag", "zigzag_integer"])
def test_logarithmic_forms_have_logarithmically_many_integers(name, pieces):
    curve = pwlx.Curve.sample(lambda x: x**2, range(pieces + 1))
    m = formulate(one_member(curve), f"pwlx.{name}")
    integers = sum(v.is_integer() for v in m.f.component_data_objects(pyo.Var))
    assert 2 ** (integers - 1) < pieces <= 2**integers


def bumpy(*inputs):
    return sum((i + 2) * x for i, x in enumerate(inputs)) ** 2 % 7


FAN = [[0, 0], [2, 0], [1, 2], [1, -1], [3, 2], [5, 5], [6, 5], [5, 6]]
SURFACES = {
    "union jack": pwlx.Mesh.grid([range(3), range(2)], bumpy),
    "fan and island": pwlx.Mesh(FAN, [[0, 1, 2], [0, 1, 3], [1, 2, 4], [5, 6, 7]], bumpy),
    "tetrahedra": pwlx.Mesh.delaunay(
        [[0, 0, 0], [2, 0, 0], [0, 2, 0], [0, 0, 2], [3, 3, 3]], bumpy
    ),
}
GRIDS = {
    "freudenthal": pwlx.Mesh.grid([range(4), range(3)], bumpy, pattern="freudenthal"),
    "diagonals": pwlx.Mesh.grid([range(4), range(3)], bumpy, pattern=[[1, 0], [1, 1], [0, 1]]),
    "cube": pwlx.Mesh.grid([range(3), range(2), range(2)], bumpy, pattern="freudenthal"),
    "hypercube": pwlx.Mesh.grid([range(3), *[range(2)] * 3], bumpy),
}
BY_AXIS = ["sos2", "indicator_sos2", "cc_ideal", "log_cc", "zigzag", "zigzag_integer"]
MESH_CASES = [(name, "union jack") for name in BY_AXIS]
MESH_CASES += [(name, mesh) for name in ("delta", "mc", "dcc", "log_dcc") for mesh in SURFACES]


@pytest.mark.parametrize(("name", "mesh"), MESH_CASES)
def test_ideal_formulations_are_ideal_on_meshes(name, mesh):
    m = one_surface(SURFACES[mesh], switched=True)
    assert fractional_vertices(formulate(m, f"pwlx.{name}")) == []


@pytest.mark.parametrize(
    ("name", "grid"), [*effort.crossed(IDEAL, GRIDS), ("pwlx.cc", "diagonals")]
)
def test_sampled_vertices_on_larger_grids(name, grid):
    """There are too many to list, so the simplex method finds some, for random objectives."""
    m = formulate(one_surface(GRIDS[grid], switched=True), name)
    found = sampled_vertices(m, 25)
    assert (np.abs(found - found.round()).max() < 1e-7) == (name in IDEAL)


def test_cc_is_not_ideal_on_a_mesh():
    assert fractional_vertices(formulate(one_surface(SURFACES["union jack"]), "pwlx.cc"))


@pytest.mark.parametrize("name", IDEAL)
def test_the_choice_of_a_plane_is_ideal(name):
    planes = pwlx.MaxAffine([[1, 0], [0, 1], [-1, -1]], [0, 1, 2])
    m = formulate(one_surface(planes, "<=", switched=True, bounds=(-1, 2)), name)
    m.floor = pyo.Constraint(expr=m.y[0] >= -99 * m.z)
    assert fractional_vertices(m) == []


@pytest.mark.parametrize("size", [2, 5, 17])
def test_binaries_for_the_simplex_do_not_grow_with_the_grid(size):
    random = np.random.default_rng(size).random((size - 1, size - 1)) < 0.5
    for pattern, most in (("union_jack", 1), ("freudenthal", 2), (random, 6)):
        mesh = pwlx.Mesh.grid([range(size)] * 2, bumpy, pattern=pattern)
        (row,) = pwlx.report(formulate(one_surface(mesh), "pwlx.sos2"))
        assert 1 <= row.binaries <= most
