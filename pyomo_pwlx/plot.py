"""Pictures, with matplotlib. Each call takes an Axes or makes one, and returns it."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._functions.base import Function
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._functions.meshes.mesh import Mesh
from pyomo_pwlx._modeling.expressions import present_value
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._solving.compare import Comparison
from pyomo_pwlx._solving.projection import relaxation_polygon
from pyomo_pwlx._types import PlotAxes
from pyomo_pwlx.fit import Fit

__all__ = ["comparison", "curve", "fit", "member", "mesh", "relaxation"]


def curve(function: Function, ax: PlotAxes = None, **style: Any) -> PlotAxes:
    """A function of one input. Open jumps are dotted, gaps hatched, and unbounded ends dashed.

    The end of a jump that is not on the curve is a hollow circle.
    Further keywords, such as `color`, go to matplotlib's `plot`.

    Example:
        >>> ax = pwlx.plot.curve(pwlx.Curve([0, 1, 2], [0, 3, 1]), color="green")
    """
    shown, ax = _as_curve(function), _axes(ax)
    x, joined = shown.x, shown._layout.joined
    reach = 0.15 * (np.ptp(x) or 1)
    longer = shown._within(((x[0] - reach, x[-1] + reach),))._points
    breaks = np.flatnonzero(~joined)
    for output, y in enumerate(shown._points[:, 1:].T, 1):
        apart = (np.insert(each, breaks + 1, np.nan) for each in (x, y))
        (line,) = ax.plot(
            *apart, **{"marker": "o" if len(x) < 60 else "", "markersize": 4, **style}
        )
        for at in breaks[x[breaks] == x[breaks + 1]]:
            ax.plot(x[at : at + 2], y[at : at + 2], ":", color=line.get_color())
        pairs = zip(shown._excluded, shown._kept, strict=True)
        if excluded := [at for at, kept in pairs if y[at] != y[kept]]:
            hollow = {"color": line.get_color(), "markerfacecolor": "white", "markersize": 6}
            ax.plot(x[excluded], y[excluded], "o", zorder=3, **hollow)
        for slope, end in ((shown._left, slice(2)), (shown._right, slice(-2, None))):
            if slope is not None:
                ax.plot(longer[end, 0], longer[end, output], "--", color=line.get_color())
    reached = np.maximum.accumulate(x)
    for at in breaks[reached[breaks] < x[breaks + 1]]:
        ax.axvspan(
            reached[at], x[at + 1], facecolor="none", edgecolor="0.85", hatch="//", linewidth=0
        )
    return ax


def mesh(function: Function, ax: PlotAxes = None, *, output: int = 0) -> PlotAxes:
    """A mesh of two inputs: its triangles, coloured by value.

    Example:
        >>> ax = pwlx.plot.mesh(pwlx.Mesh.grid([[0, 1], [0, 1]], [[0, 1], [2, 5]]))
    """
    if not isinstance(function, Mesh) or function.simplices.shape[1] != 3 or function.n_inputs != 2:
        raise DataError(f"{function!r} cannot be drawn. Give a Mesh of two inputs that both vary.")
    ax, values = _axes(ax), function.values.reshape(len(function.points), -1)[:, output]
    triangles = *function.points.T, function.simplices
    ax.figure.colorbar(ax.tripcolor(*triangles, values, shading="gouraud"), ax=ax)
    ax.triplot(*triangles, color="white", linewidth=0.6)
    return ax


def member(data: PiecewiseData, ax: PlotAxes = None) -> PlotAxes:
    """A member's curve or mesh, at its present scale, with its present values marked.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=1)
        >>> m.f = pwlx.Piecewise(function=pwlx.Curve([0, 2, 4], [0, 6, 8]), input=m.x)
        >>> m.f.output.value = 3
        >>> ax = pwlx.plot.member(m.f)
    """
    if not isinstance(data, PiecewiseData):
        raise DataError("Give one member of a Piecewise, such as m.fuel[g, t].")
    declared, (indicator, *point) = data._declaration, data._declaration.values()
    if np.isnan(point).any():
        raise DataError(f"{data.name} has no values to mark. Solve the model first.")
    function = declared.function
    if declared.scale is not None:
        size = present_value(declared.scale)
        if size > 0:
            function = function._times(np.full(len(point), size))
        indicator = float(indicator > 0)
    names = [str(each) for each in declared.symbols()[1:]]
    if len(declared.inputs) == 1:
        ax, x, y = curve(function, ax), point[:1] * (len(point) - 1), point[1:]
        ax.set(xlabel=names[0], ylabel=", ".join(names[1:]))
    else:
        ax, x, y = mesh(function, ax), point[:1], point[1:2]
        ax.set(xlabel=names[0], ylabel=names[1])
    label = "off" if indicator < 0.5 else "solution"
    ax.plot(
        x, y, "*", color="red", markeredgecolor="white", markersize=16, label=label, clip_on=False
    )
    ax.set_title(data.name)
    ax.legend()
    return ax


def fit(result: Fit, ax: PlotAxes = None) -> PlotAxes:
    """The data, with a line for each residual: over the input, or with several, over the fit.

    Example:
        >>> ax = pwlx.plot.fit(pwlx.fit.curve(range(5), [2, 1, 0, 2, 3], pieces=2))
    """
    if not isinstance(result, Fit):
        raise DataError(f"{result!r} is not the result of a fit.")
    ax = _axes(ax)
    if result._outputs:
        for each in result._outputs:
            fit(each, ax)
        handles, labels = ax.get_legend_handles_labels()
        once = dict(zip(labels, handles, strict=True))
        ax.legend(once.values(), once.keys())
        return ax
    y = result._sample.outputs
    fitted = y - result.residuals[result._sample.rows]
    if result.function.n_inputs == 1:
        x, shown = result._sample.inputs[:, 0], _as_curve(result.function)
        curve(shown._within(((x.min(), x.max()),)), ax, color="C1", label="fit", zorder=3)
    else:
        x = fitted
        ax.plot([x.min(), x.max()], [x.min(), x.max()], color="C1", label="fit", zorder=3)
        ax.set(xlabel="fitted", ylabel="observed")
    ax.vlines(x, y, fitted, color="0.75", linewidth=0.8, label="residuals")
    ax.plot(x, y, ".", color="C0", markersize=4, label="data")
    ax.legend()
    return ax


def relaxation(
    function: Function,
    formulation: str = "pwlx.delta",
    ax: PlotAxes = None,
    *,
    indicator: float | None = None,
    on_off: str = "strong",
) -> PlotAxes:
    """The inputs and outputs that a formulation's LP allows, over the true curve.

    Args:
        indicator: A value from 0 to 1 at which to hold an indicator; None for no indicator.

    Example:
        >>> ax = pwlx.plot.relaxation(pwlx.Curve([0, 1, 2], [0, 3, 1]), indicator=0.5)
    """
    shown = _as_curve(function)
    corners, ax = relaxation_polygon(shown, formulation, on_off, indicator), _axes(ax)
    label = "LP relaxation" if indicator is None else f"LP, {on_off}, indicator at {indicator:g}"
    color = f"C{len([each for each in ax.patches if not each.get_hatch()]) + 1}"
    ax.fill(*corners.T, alpha=0.45, label=label, color=color)
    if "true set" not in ax.get_legend_handles_labels()[1]:
        curve(shown, ax, color="C0", label="true set")
        if indicator is not None:
            ax.plot(0, 0, "o", color="C0")
    ax.legend()
    return ax


def comparison(table: Comparison, ax: PlotAxes = None) -> PlotAxes:
    """The time of each trial of `compare`. One that did not end optimal is red, with its status.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=1)
        >>> m.f = pwlx.Piecewise(function=pwlx.Curve([0, 2, 4], [0, 6, 8]), input=m.x)
        >>> m.goal = pyo.Objective(expr=m.x - m.f.output)
        >>> ax = pwlx.plot.comparison(pwlx.compare(m, ["pwlx.delta", "pwlx.mc"]))
    """
    if not isinstance(table, Comparison):
        raise DataError("Give the result of pwlx.compare.")
    ax, rows = _axes(ax), [row for row in table if row.status != "refused"]
    rows.sort(key=lambda row: -row.seconds)
    colors = ["C0" if row.status == "optimal" else "C3" for row in rows]
    bars = ax.barh([row.formulation for row in rows], [row.seconds for row in rows], color=colors)
    notes = [
        f"{row.binaries + row.integers} integers" if row.status == "optimal" else row.status
        for row in rows
    ]
    ax.bar_label(bars, notes, padding=3, fontsize="small")
    ax.set_xlabel("seconds")
    ax.margins(x=0.35)
    return ax


def _as_curve(function: Function) -> Curve:
    shown = function._simplest() if hasattr(function, "_simplest") else None
    if not isinstance(shown, Curve):
        raise DataError(f"{function!r} is not a function of one input.")
    return shown


def _axes(ax: PlotAxes) -> PlotAxes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Pictures need matplotlib: pip install 'pyomo-pwlx[plot]'.") from error
    return pyplot.subplots(layout="constrained")[1]
