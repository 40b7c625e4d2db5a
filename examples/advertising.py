"""Spread an advertising budget over products and strategies with S-shaped returns.

Entering a product's market has a fixed cost, and switches on all of that product's curves. The
problem and its random data follow Sridhar, Linderoth and Luedtke, "Locally Ideal Formulations for
Piecewise Linear Functions with Indicator Variables".
"""

from __future__ import annotations

import argparse
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_pwlx as pwlx


class Instance(NamedTuple):
    spend: np.ndarray  #: (products, strategies, pieces + 1): the breakpoints.
    gain: np.ndarray  #: The return at each of them.
    unit_cost: np.ndarray  #: (products, strategies)
    entry_cost: np.ndarray  #: (products,)
    budget: float


def generate(products: int, strategies: int, pieces: int, seed: int) -> Instance:
    """Each curve rises in three parts: concave, convex, and concave again."""
    if products < 1 or strategies < 1 or pieces < 3:
        raise ValueError("Give at least 1 product, 1 strategy and 3 pieces.")
    rng = np.random.default_rng(seed)
    product = (np.arange(products) / products)[:, None], 1 / products
    strategy = np.arange(strategies) / strategies, 1 / strategies

    def draw(low: float, high: float, stratum: Any, columns: int = strategies) -> np.ndarray:
        """Random numbers, each from its own product's or strategy's slice of [low, high]."""
        start, width = stratum
        return low + (high - low) * (start + width * rng.beta(2, 2, (products, columns)))

    reach, height = draw(4, 8, product, 1), draw(0.5, 1, product, 1)
    ends = [reach * draw(0.1, 0.5, product), reach * draw(0.3, 0.7, product), reach]
    rises = [height * draw(*limits, product) for limits in ((0.05, 0.1), (0.4, 0.7), (0.7, 1))]
    counts = np.diff([0, pieces // 3, 2 * pieces // 3, pieces])
    spend = gain = np.zeros((products, strategies, 1))
    for end, rise, count, power in zip(ends, rises, counts, (0.5, 2, 0.5), strict=True):
        t, start = np.arange(1, count + 1) / count, spend[..., -1:]
        spend = np.dstack([spend, start + t * (end[..., None] - start)])
        gain = np.dstack([gain, gain[..., -1:] + t**power * rise[..., None]])

    unit_cost = draw(0.8, 1.2, product) * draw(0.8, 1.2, strategy)
    unit_cost *= rng.beta(2, 2, unit_cost.shape)
    scale = 0.105 * products * strategies
    entry_cost = scale * draw(0.5, 1, product, 1)[:, 0] * rng.uniform(0.8, 1.2, products)
    return Instance(spend, gain, unit_cost, entry_cost, 6 * scale)


def without_curves(data: Instance) -> pyo.ConcreteModel:
    """The variables, the budget and the objective."""
    m = pyo.ConcreteModel()
    m.products = pyo.RangeSet(0, data.unit_cost.shape[0] - 1)
    m.strategies = pyo.RangeSet(0, data.unit_cost.shape[1] - 1)
    m.spend = pyo.Var(m.products, m.strategies)
    m.gain = pyo.Var(m.products, m.strategies)
    m.enter = pyo.Var(m.products, domain=pyo.Binary)
    m.budget = pyo.Constraint(
        expr=sum(data.unit_cost[index] * spend for index, spend in m.spend.items())
        + sum(data.entry_cost[j] * enter for j, enter in m.enter.items())
        <= data.budget
    )
    m.total = pyo.Objective(expr=sum(m.gain.values()), sense=pyo.maximize)
    return m


def build(data: Instance, sense: str = "==") -> pyo.ConcreteModel:
    m = without_curves(data)
    m.response = pwlx.Piecewise(
        m.products,
        m.strategies,
        function=lambda m, j, k: pwlx.Curve(data.spend[j, k], data.gain[j, k]),
        input=m.spend,
        output=m.gain,
        sense=sense,
        indicator=lambda m, j, k: m.enter[j],
    )
    return m


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=8)
    parser.add_argument("--strategies", type=int, default=8)
    parser.add_argument("--pieces", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--formulation", default="pwlx.log_dcc", choices=pwlx.formulations())
    args = parser.parse_args()
    try:
        m = build(generate(args.products, args.strategies, args.pieces, args.seed))
        formulation = pyo.TransformationFactory(args.formulation)
        for on_off in ("big_m", "strong"):
            relaxed = formulation.create_using(m, on_off=on_off, solver="highs")
            pyo.TransformationFactory("core.relax_integer_vars").apply_to(relaxed)
            pyo.SolverFactory("highs").solve(relaxed)
            print(f"LP bound with the {on_off} indicator form: {pyo.value(relaxed.total):.4f}")
    except ValueError as error:
        parser.error(str(error))
    formulation.apply_to(m)
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 1e-3})
    print("markets entered:", *(j for j in m.products if m.enter[j].value > 0.5))
    print(pwlx.check(m))
    print(f"objective: {pyo.value(m.total):.4f}")


if __name__ == "__main__":
    main()
