"""Solve someone else's model on HiGHS: oemof.solph's piecewise converter, which uses SOS2 sets."""

import pandas as pd
import pyomo.environ as pyo
from oemof import solph

import pyomo_pwlx as pwlx

HEAT_FROM_FUEL = {0: 0, 25: 10, 50: 30, 75: 55, 100: 80}

hours = pd.date_range("2030-01-01", periods=5, freq="h")
system = solph.EnergySystem(timeindex=hours, infer_last_interval=False)
gas, heat = solph.Bus(label="gas"), solph.Bus(label="heat")
boiler = solph.components.experimental.PiecewiseLinearConverter(
    label="boiler",
    inputs={gas: solph.Flow(nominal_capacity=100)},
    outputs={heat: solph.Flow()},
    in_breakpoints=list(HEAT_FROM_FUEL),
    conversion_function=HEAT_FROM_FUEL.get,
    pw_repn="SOS2",
)
supply = solph.components.Source(label="supply", outputs={gas: solph.Flow(variable_costs=2)})
demand = solph.Flow(nominal_capacity=1, fix=[10, 20, 55, 70])
system.add(gas, heat, boiler, supply, solph.components.Sink(label="town", inputs={heat: demand}))
m = solph.Model(system)

pwlx.adopt(m)
pyo.SolverFactory("pwlx.highs").solve(m)
print(pwlx.check(m))
print(f"objective: {pyo.value(m.objective):.2f}")
