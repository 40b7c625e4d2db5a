"""Piecewise-linear functions for Pyomo. Importing the package registers every `pwlx.*` name.

The examples in `help()` begin after `import pyomo.environ as pyo, pyomo_pwlx as pwlx`.
"""

from pyomo_pwlx import _moved, compat, fit, plot
from pyomo_pwlx._approximate.approximate import approximate
from pyomo_pwlx._errors import (
    DataError,
    FormulationError,
    PiecewiseError,
    PiecewiseWarning,
    UnformulatedError,
)
from pyomo_pwlx._formulations.registry import formulations
from pyomo_pwlx._functions.base import from_dict
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._functions.planes import MaxAffine, MinAffine
from pyomo_pwlx._functions.separable import Separable
from pyomo_pwlx._functions.tables.curves import curves_from_long, curves_from_wide
from pyomo_pwlx._functions.tables.meshes import mesh_from_table
from pyomo_pwlx._linearize import linearize as _linearize_module
from pyomo_pwlx._linearize.linearize import linearize
from pyomo_pwlx._modeling import transformation as _transformation
from pyomo_pwlx._modeling.adopting.adopt import adopt
from pyomo_pwlx._modeling.component import Piecewise
from pyomo_pwlx._modeling.report import report
from pyomo_pwlx._solving import solver as _solver
from pyomo_pwlx._solving.check import check
from pyomo_pwlx._solving.compare import compare
from pyomo_pwlx._solving.explaining.explain import explain

__version__ = "0.3.0"

__all__ = [
    "Curve",
    "DataError",
    "FormulationError",
    "MaxAffine",
    "Mesh",
    "MinAffine",
    "Piecewise",
    "PiecewiseError",
    "PiecewiseWarning",
    "Separable",
    "UnformulatedError",
    "adopt",
    "approximate",
    "check",
    "compare",
    "compat",
    "curves_from_long",
    "curves_from_wide",
    "explain",
    "fit",
    "formulations",
    "from_dict",
    "linearize",
    "mesh_from_table",
    "plot",
    "report",
]

_transformation.register_all()
_linearize_module.register()
_solver.register()
_moved.register()
