import ast
import inspect
import re
import subprocess
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_pwlx as pwlx
from pyomo_pwlx._functions import base

PACKAGE = Path(pwlx.__file__).parent
#: The parts of each folder, each of which may import only those before it. "*" is all other files.
ORDER = {
    "": "_types _numerics _solvers _errors _table _functions _clock _identity _formulations "
    "_search _modeling _regression _triangulate _approximate _expressions _nonlinear _solving fit "
    "_linearize compat plot _moved __init__",
    "_functions": "quantities text_cells arrays thousands labels far_ends layout location "
    "short_stops base curves meshes *",
    "_formulations": "rows registry * assembly",
    "_modeling": "internals *",
    "_search": "status model progress_line log budget tuning backends presolve relaxation "
    "structure checks incumbent auxiliary_lps workers options method branching refinement "
    "quadratic decomposition dynamic strategy scaled_search far_ranges checked_search search "
    "conflict *",
    "fit": "_limits _outliers _sample _settings _regularisation _thin_data "
    "_proof _domain _uncertainty _result _exact_phase _curves _surfaces _triangles __init__",
}
WITHOUT_PYOMO = ["_functions", "_formulations", "_search"]
PUBLIC = {
    pwlx: "Curve Mesh MaxAffine MinAffine Separable Piecewise from_dict formulations report check "
    "compare approximate adopt curves_from_long curves_from_wide fit compat plot PiecewiseError "
    "linearize mesh_from_table explain "
    "DataError FormulationError UnformulatedError PiecewiseWarning",
    pwlx.fit: "Fit curve mesh grid max_affine separable triangulation",
    pwlx.compat: "Piecewise",
    pwlx.plot: "curve mesh member fit relaxation comparison",
}


@cache
def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text("utf-8"))))


def imports(path):
    for node in nodes_of(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(path):
    """The package's files that `path` imports."""
    for package, *rest in (name.split(".") for name in imports(path)):
        if package == "pyomo_pwlx":
            places = (PACKAGE.joinpath(*rest[:n]) for n in range(len(rest), 0, -1))
            files = (f for at in places for f in (at.with_suffix(".py"), at / "__init__.py"))
            yield next(each for each in files if each.is_file())


def reached_from(folder):
    """The files of `folder`, and all that they import, however indirectly."""
    waiting, reached = list((PACKAGE / folder).rglob("*.py")), set()
    while waiting:
        if (path := waiting.pop()) not in reached:
            reached.add(path)
            waiting += own_imports(path)
    return reached


def private_attributes(path, but_of=None):
    names = {
        node.attr
        for node in nodes_of(path)
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != but_of
    }
    return {name for name in names if name.startswith("_") and not name.startswith("__")}


@pytest.mark.parametrize("folder", ORDER)
def test_a_part_imports_only_those_before_it(folder):
    order, root = ORDER[folder].split(), PACKAGE / folder

    def rank(path):
        part = path.relative_to(root).parts[0].removesuffix(".py")
        return order.index(part if part in order else "*")

    for path in root.rglob("*.py"):
        inside = [each for each in own_imports(path) if each.is_relative_to(root)]
        assert [each for each in inside if rank(each) > rank(path)] == [], path


@pytest.mark.parametrize("folder", WITHOUT_PYOMO)
def test_the_lower_layers_and_the_search_know_no_pyomo(folder):
    reached = reached_from(folder)
    packages = {name.split(".")[0] for path in reached for name in imports(path)}
    assert "numpy" in packages and "pyomo" not in packages
    assert ("highspy" in packages) == folder.startswith("_search")


def test_approximate_needs_nothing_of_fit_and_no_pyomo():
    reached = reached_from("_approximate")
    assert [path for path in reached if path.is_relative_to(PACKAGE / "fit")] == []
    assert "pyomo" not in {name.split(".")[0] for path in reached for name in imports(path)}


def test_the_files_of_curves_import_each_other_in_no_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = {path: set(own_imports(path)) for path in (PACKAGE / "_functions/curves").glob("*.py")}
    assert graph.keys() <= set(TopologicalSorter(graph).static_order())  # Raises a CycleError.
    assert any(graph.keys() & imported for imported in graph.values())


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in PACKAGE.rglob("*.py")).values()) <= 20


def test_no_class_name_is_used_twice():
    """A leading underscore makes no other name. `compat.Piecewise` is named after Pyomo's."""
    uses = Counter(
        node.name.lstrip("_")
        for path in PACKAGE.rglob("*.py")
        for node in nodes_of(path)
        if isinstance(node, ast.ClassDef)
    )
    assert {name: count for name, count in uses.items() if count > 1} == {"Piecewise": 2}


def test_other_layers_keep_to_the_stated_interface_of_functions():
    kinds = pwlx.Curve, pwlx.Mesh, pwlx.MaxAffine, pwlx.Separable
    stated = set(re.findall(r"\b_\w+", base.__doc__)) | {"_fields"}
    unstated = {name for kind in kinds for name in dir(kind)} - stated
    for path in PACKAGE.rglob("*.py"):
        if not {"_functions", "internals"} & set(path.parts):
            assert not private_attributes(path, but_of="self") & unstated, path


def test_pyomos_private_attributes_are_used_in_one_folder():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.row = pyo.Constraint(expr=m.x == 1)
    pyomos = {
        name for each in (m, m.x, m.row, pyo.SOSConstraint(var={}, sos=1)) for name in dir(each)
    }
    for path in PACKAGE.rglob("*.py"):
        if "internals" not in path.parts and any(n.startswith("pyomo.") for n in imports(path)):
            assert not private_attributes(path) & pyomos, path


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_the_public_names(module):
    assert sorted(module.__all__) == sorted(PUBLIC[module].split())
    assert all(inspect.getdoc(getattr(module, name)) for name in module.__all__)


def test_importing_loads_nothing_heavy():
    script = (
        "import sys, pyomo.environ; before = set(sys.modules); import pyomo_pwlx;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    added = set(loaded.stdout.split()) - sys.stdlib_module_names
    assert "pyomo_pwlx" in added and {name for name in added if name[0] != "_"} <= {
        "pyomo_pwlx",
        "pyomo",
        "numpy",
    }
