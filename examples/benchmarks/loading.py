"""Declare many curves and load them into HiGHS, up to the moment at which it would start."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import linopy
import numpy as np
import pyomo.environ as pyo
import xarray as xr
from build_curves import declare_pwlx, declare_pyomo, random_curves
from families import linopy_curves
from harness import heading, measure, table


class Loaded(Exception):
    """HiGHS has the model, and has been told to run."""


def stop_once_loaded(highs: Any) -> None:
    if highs.getNumRow():
        raise Loaded


def load(route: str, x: list[list[float]], y: list[list[float]]) -> None:
    logging.disable(logging.WARNING)
    if route == "linopy":
        warnings.simplefilter("ignore")
        peer, coords = linopy.Model(), xr.DataArray(np.zeros(len(x)), [("i", range(len(x)))]).coords
        inputs, outputs = (peer.add_variables(0, coords=coords, name=name) for name in "xy")
        linopy_curves(peer, inputs, outputs, np.array(x), np.array(y))
        peer.add_objective(outputs.sum())
        peer.to_highspy().setOptionValue("output_flag", False)
        return
    m = declare_pyomo(x, y, "INC") if route == "Pyomo" else declare_pwlx(x, y)
    m.total = pyo.Objective(expr=sum(m.y.values()))
    if route == "Pyomo":
        pyo.SolverFactory("highs").set_instance(m)
    else:
        with mock.patch("highspy.Highs.run", stop_once_loaded), contextlib.suppress(Loaded):
            pyo.SolverFactory("pwlx.highs").solve(m, formulation=route)


def rows() -> Iterator[list[Any]]:
    data, many, first = random_curves(10_000), random_curves(100_000), None
    for route, curves in [
        *((r, data) for r in ("pwlx.delta", "refine", "linopy", "Pyomo")),
        *((r, many) for r in ("pwlx.delta", "refine")),
    ]:
        repeats = 1 if route == "Pyomo" else 3
        run = min(
            (measure(load, route, *curves) for _ in range(repeats)), key=lambda each: each.seconds
        )
        first = first or run.seconds
        yield [route, f"{len(curves[0]):,}", run.seconds, run.seconds / first, run.megabytes]


def main() -> None:
    heading("Declaring curves of 16 pieces and loading them into HiGHS", "linopy")
    table(["Route", "Curves", "Seconds", "Against the first", "MB"], rows())


if __name__ == "__main__":
    main()
