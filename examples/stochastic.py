"""Buy fuel before demand is known, by mpi-sppy's progressive hedging, with curves in each scenario.

A contract for gas is signed today. In each scenario a boiler, which has a least load, then burns
some of it, and any heat that is still missing is bought at a rising price. Progressive hedging
solves the scenarios one by one, with `pwlx.highs`, and pulls their contracts together. It runs
serially here; under `mpiexec`, with mpi4py installed, each process takes some of the scenarios.
"""

from __future__ import annotations

import pyomo.environ as pyo
from mpisppy.opt.ph import PH
from mpisppy.utils import sputils

import pyomo_pwlx as pwlx

DEMANDS = {"mild": 35, "usual": 60, "cold": 80, "bitter": 105}
GAS_PRICE = 1.0
GAS_FOR_HEAT = pwlx.Curve([20, 40, 60, 80, 100], [30, 54, 74, 98, 130])
COST_OF_BOUGHT_HEAT = pwlx.Curve([0, 15, 40, 120], [0, 30, 105, 505])


def scenario(name: str) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel(name)
    m.contract = pyo.Var(bounds=(0, 130))
    m.made, m.bought = pyo.Var(), pyo.Var()
    m.on = pyo.Var(domain=pyo.Binary)
    m.boiler = pwlx.Piecewise(function=GAS_FOR_HEAT, input=m.made, indicator=m.on)
    m.market = pwlx.Piecewise(function=COST_OF_BOUGHT_HEAT, input=m.bought)
    m.gas = pyo.Constraint(expr=m.boiler.output <= m.contract)
    m.heat = pyo.Constraint(expr=m.made + m.bought == DEMANDS[name])
    m.first_cost = pyo.Expression(expr=GAS_PRICE * m.contract)
    m.cost = pyo.Objective(expr=m.first_cost + m.market.output)
    sputils.attach_root_node(m, m.first_cost, [m.contract])
    m._mpisppy_probability = 1 / len(DEMANDS)
    return m


def hedged_contract() -> float:
    options = {
        "solver_name": "pwlx.highs",
        "PHIterLimit": 40,
        "defaultPHrho": 0.03,
        "convthresh": 1e-3,
        "linearize_proximal_terms": True,  # HiGHS takes no squares together with integers.
        "proximal_linearization_tolerance": 1e-4,
        "iter0_solver_options": {},
        "iterk_solver_options": {"mip_rel_gap": 1e-7},
        "verbose": False,
        "display_progress": False,
    }
    hedging = PH(options, list(DEMANDS), scenario)
    hedging.ph_main()
    own = list(hedging.local_scenarios.values())
    return pyo.value(own[0]._mpisppy_model.xbars["ROOT", 0])


def expected_cost(contract: float) -> float:
    """Of a contract that is signed, with each scenario making the best of it."""
    total = 0.0
    for name in DEMANDS:
        m = scenario(name)
        m.contract.fix(contract)
        pyo.SolverFactory("pwlx.highs").solve(m)
        total += m.cost() / len(DEMANDS)
    return total


def main() -> None:
    contract = hedged_contract()
    print(f"progressive hedging: contract {contract:.1f}, cost {expected_cost(contract):.2f}")
    whole = sputils.create_EF(list(DEMANDS), scenario)
    pyo.SolverFactory("pwlx.highs").solve(whole)
    print(f"extensive form: contract {whole.mild.contract.value:.1f}")
    print(f"objective: {pyo.value(whole.EF_Obj):.2f}")


if __name__ == "__main__":
    main()
