"""Meet a demand with three generators, each either off or somewhere on its cost curve."""

import pyomo.environ as pyo

import pyomo_pwlx as pwlx

curves = {
    "coal": pwlx.Curve([40, 70, 100], [1400, 1900, 2700]),
    "gas": pwlx.Curve([20, 40, 60], [900, 1700, 2100]),
    # This one may not run between 25 and 45 MW.
    "hydro": pwlx.Curve.from_segments([((5, 100), (25, 400)), ((45, 900), (55, 1200))]),
}

m = pyo.ConcreteModel()
m.units = pyo.Set(initialize=list(curves))
m.power = pyo.Var(m.units)
m.cost = pyo.Var(m.units)
m.on = pyo.Var(m.units, domain=pyo.Binary)
m.fuel = pwlx.Piecewise(m.units, function=curves, input=m.power, output=m.cost, indicator=m.on)
m.demand = pyo.Constraint(expr=sum(m.power.values()) == 105)
m.total = pyo.Objective(expr=sum(m.cost.values()))

for name in ["pwlx.delta_on_off", "pwlx.log_dcc"]:
    pyo.TransformationFactory(name).apply_to(m)  # The second replaces the first.
    pyo.SolverFactory("highs").solve(m)
    print(f"{name}: total cost {pyo.value(m.total):.2f}")

for unit in m.units:
    print(f"  {unit:6}{abs(m.power[unit].value):6.1f} MW")
print(pwlx.report(m))
print(pwlx.check(m))
