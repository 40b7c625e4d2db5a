"""Keep pickles opening: they name each class and function by the module that it was in."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType

#: From a released place to today's, both below `pyomo_pwlx`. Never remove an entry.
_MOVED = {
    "_formulations.program.Size": "_formulations.rows.batch_rows.Size",
    "_formulations.registry.Solver": "_formulations.registry.SolverTraits",
    "_functions.curve.Curve": "_functions.curves.curve.Curve",
    "_functions.curves.modes.Modes": "_functions.curves.curve.Modes",
    "_functions.mesh.Mesh": "_functions.meshes.mesh.Mesh",
    "_functions.tables.curves_from_long": "_functions.tables.curves.curves_from_long",
    "_functions.tables.curves_from_wide": "_functions.tables.curves.curves_from_wide",
    "_functions.units.HasUnits": "_functions.quantities.HasUnits",
    "_linearize.origin.Origin": "_linearize.provenance.Provenance",
    "_linearize.origin.Rewrite": "_linearize.provenance.LinearizeCall",
    "_linearize.premises.Content": "_modeling.guards.premises.ExpressionSnapshot",
    "_linearize.premises.Covered": "_modeling.guards.premises.CoveredRange",
    "_linearize.premises.CoveredRange": "_modeling.guards.premises.CoveredRange",
    "_linearize.premises.ExpressionSnapshot": "_modeling.guards.premises.ExpressionSnapshot",
    "_linearize.premises.Premises": "_modeling.guards.premises.Premises",
    "_linearize.premises.Tightening": "_linearize.premises.TightenedRanges",
    "_linearize.result.Replaced": "_linearize.result.ReplacedRow",
    "_modeling.adopt.adopt": "_modeling.adopting.adopt.adopt",
    "_modeling.guard.BoundedRow": "_modeling.guard.GuardedRow",
    "_modeling.member.Record": "_modeling.member.FormulationRecord",
    "_rows.batch_rows.Size": "_formulations.rows.batch_rows.Size",
    "fit._approximate.approximate": "_approximate.approximate.approximate",
    "fit._curve.curve": "fit._curves.curve.curve",
    "fit._grid.grid": "fit._surfaces.grid.grid",
    "fit._max_affine.max_affine": "fit._surfaces.max_affine.max_affine",
    "fit._mesh.mesh": "fit._surfaces.mesh.mesh",
    "fit._sample.Data": "_regression.data.WeightedData",
    "fit._separable.separable": "fit._curves.separable.separable",
}


def register() -> None:
    """Call it once the whole package is imported, so that no stand-in hides a real module."""
    for released, today in _MOVED.items():
        old_module, old_name = f"pyomo_pwlx.{released}".rsplit(".", 1)
        new_module, new_name = f"pyomo_pwlx.{today}".rsplit(".", 1)
        home = sys.modules.setdefault(old_module, ModuleType(old_module))
        setattr(home, old_name, getattr(import_module(new_module), new_name))
