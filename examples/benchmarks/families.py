"""The problem families of `solving.py`, each written for pwlx and for its peers."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import curve_problems
import linopy
import numpy as np
import pyomo.environ as pyo
import transport
import xarray as xr

sys.path.insert(0, str(Path(__file__).parents[1]))

import advertising
import unit_commitment
from unit_commitment_case import Case, read_case


class Family(NamedTuple):
    ours: Callable[[Any], pyo.ConcreteModel]
    pyomo: Callable[[Any, str], pyo.ConcreteModel] | None
    linopy: Callable[[Any], linopy.Model] | None
    gap: float


def pyomo_piecewise(*arguments: Any, **keywords: Any) -> Any:
    return pyo.Piecewise(*arguments, pw_constr_type="EQ", warning_tol=-1.0, **keywords)


def linopy_curves(m: linopy.Model, x: Any, y: Any, points: Any, values: Any, **more: Any) -> None:
    coords = {name: x.coords[name] for name in x.dims}
    xs, ys = (xr.DataArray(each, coords, [*x.dims, "_breakpoint"]) for each in (points, values))
    xs, ys = (each.assign_coords(_breakpoint=range(points.shape[-1])) for each in (xs, ys))
    m.add_piecewise_formulation((x, xs), (y, ys), method="incremental", **more)


def advertising_pyomo(data: advertising.Instance, repn: str) -> pyo.ConcreteModel:
    m = advertising.without_curves(data)
    for index, spend in m.spend.items():
        spend.bounds = 0, data.spend[index][-1]
    m.response = pyomo_piecewise(
        m.products,
        m.strategies,
        m.gain,
        m.spend,
        pw_pts={index: data.spend[index].tolist() for index in m.spend},
        f_rule={index: data.gain[index].tolist() for index in m.spend},
        pw_repn=repn,
    )
    m.switch = pyo.Constraint(
        m.products,
        m.strategies,
        rule=lambda m, j, k: m.spend[j, k] <= m.spend[j, k].ub * m.enter[j],
    )
    return m


def advertising_linopy(data: advertising.Instance) -> linopy.Model:
    m = linopy.Model()
    cost = xr.DataArray(
        data.unit_cost,
        [(name, range(n)) for name, n in zip("jk", data.unit_cost.shape, strict=True)],
    )
    spend, gain = (m.add_variables(0, coords=cost.coords, name=name) for name in ("spend", "gain"))
    enter = m.add_variables(binary=True, coords=[cost.indexes["j"]], name="enter")
    linopy_curves(m, spend, gain, data.spend, data.gain, active=enter * xr.ones_like(cost))
    m.add_constraints((cost * spend).sum() + (enter * data.entry_cost).sum() <= data.budget)
    m.add_objective(gain.sum(), sense="max")
    return m


def transport_pyomo(data: transport.Instance, repn: str) -> pyo.ConcreteModel:
    if data.ticks.shape[2] > 1:
        import meshes

        m = meshes.contrib_transport(data, repn)
        meshes.apply(m, repn)
        return m
    m = transport.without_costs(data)
    m.tariff = pyomo_piecewise(
        m.sources,
        m.sinks,
        m.cost,
        pyo.Reference(m.flow[:, :, 0]),
        pw_pts={arc: data.ticks[arc][0].tolist() for arc in m.cost},
        f_rule={arc: data.cost[arc].tolist() for arc in m.cost},
        pw_repn=repn,
    )
    return m


def transport_linopy(data: transport.Instance) -> linopy.Model:
    m = linopy.Model()
    arcs = xr.DataArray(
        data.cost[..., 0], [("i", range(len(data.supply))), ("j", range(len(data.demand)))]
    )
    flow, cost = (m.add_variables(0, coords=arcs.coords, name=name) for name in ("flow", "cost"))
    linopy_curves(m, flow, cost, data.ticks[:, :, 0], data.cost)
    m.add_constraints(flow.sum("j") == xr.DataArray(data.supply[:, 0], [arcs.i]))
    m.add_constraints(flow.sum("i") == xr.DataArray(data.demand[:, 0], [arcs.j]))
    m.add_objective(cost.sum())
    return m


def commitment_case(path: Path, hours: int, valve_points: bool, seed: int) -> Case:
    """The first hours of a case. The seed shifts its demand by up to 2%, and draws the ripple."""
    case, rng = read_case(path), np.random.default_rng(seed)
    units = dict(case.units)
    for name, unit in units.items():
        if valve_points and len(unit.mw) > 1:
            mw = np.linspace(unit.mw[0], unit.mw[-1], 9)
            ripple = np.abs(np.sin(np.linspace(0, rng.uniform(2, 3) * np.pi, 9)))
            cost = np.interp(mw, unit.mw, unit.cost) + 0.03 * unit.cost[-1] * ripple
            units[name] = unit._replace(mw=mw.tolist(), cost=cost.tolist())
    demand = (np.array(case.demand[:hours]) * rng.uniform(0.98, 1.02, hours)).tolist()
    return Case(demand, case.reserves[:hours], case.renewable[:hours], units)


def commitment_pyomo(case: Case, repn: str) -> pyo.ConcreteModel:
    """The usual way: the curve above its first point, and the input held at 0 by a big-M row."""
    m = unit_commitment.without_curves(case)
    curves = {
        g: (np.array(u.mw) - u.mw[0], np.array(u.cost) - u.cost[0]) for g, u in case.units.items()
    }
    m.above = pyo.Var(m.units, m.hours, bounds=lambda m, g, t: (0, curves[g][0][-1]))
    m.extra = pyo.Var(m.units, m.hours, bounds=(0, None))
    m.links = pyo.ConstraintList()
    for (g, t), on in m.on.items():
        m.links.add(m.power[g, t] == case.units[g].mw[0] * on + m.above[g, t])
        m.links.add(m.cost[g, t] == case.units[g].cost[0] * on + m.extra[g, t])
        m.links.add(m.above[g, t] <= m.above[g, t].ub * on)
    index = [(g, t) for g, t in m.on if len(curves[g][0]) > 1]
    points, values = ({(g, t): curves[g][axis].tolist() for g, t in index} for axis in (0, 1))
    m.fuel = pyo.Piecewise(
        index,
        m.extra,
        m.above,
        pw_pts=points,
        f_rule=values,
        pw_constr_type="LB",
        pw_repn=repn,
        warning_tol=-1.0,
    )
    return m


FAMILIES = {
    "network": Family(curve_problems.build, None, None, 1e-5),
    "curves": Family(curve_problems.build, None, None, 1e-4),
    "dispatch": Family(curve_problems.build, None, None, 1e-6),
    "advertising": Family(advertising.build, advertising_pyomo, advertising_linopy, 1e-3),
    "transport": Family(transport.build, transport_pyomo, transport_linopy, 1e-4),
    "commitment": Family(unit_commitment.build, commitment_pyomo, None, 5e-3),
}
