import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_pwlx as pwlx

PACKAGE = Path(pwlx.__file__).parent
LAYERS = [
    "_errors",
    "_table",
    "_functions",
    "_clock",
    "_formulations",
    "_modeling",
    "_solving",
    "fit",
    "compat",
    "plot",
    "__init__",
]
PUBLIC = {
    pwlx: "Curve Mesh MaxAffine MinAffine Separable Piecewise from_dict formulations report check "
    "compare approximate adopt curves_from_long curves_from_wide fit compat plot PiecewiseError "
    "DataError FormulationError UnformulatedError PiecewiseWarning",
    pwlx.fit: "Fit curve mesh grid max_affine separable",
    pwlx.compat: "Piecewise",
    pwlx.plot: "curve mesh member fit relaxation comparison",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_before_it(layer):
    assert {each.stem for each in PACKAGE.iterdir()} - {"py", "__pycache__"} == set(LAYERS)
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/*.py")]:
        for package, *rest in (name.split(".") for name in imports(path)):
            if package == "pyomo_pwlx":
                assert LAYERS.index(rest[0]) <= LAYERS.index(layer), path
            if LAYERS.index(layer) < LAYERS.index("_modeling"):
                assert package not in ("pyomo", "highspy"), path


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
