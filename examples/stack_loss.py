"""From measurements to an optimum: how hard to run a nitric acid plant under a limit on its losses.

The data are 21 days of a plant that oxidises ammonia, from K. A. Brownlee, Statistical Theory and
Methodology in Science and Engineering (1965). They are in the public domain, and ship with
statsmodels (pip install statsmodels). The forecast and the limit are invented.
"""

import pyomo.environ as pyo
from statsmodels.datasets import stackloss

import pyomo_pwlx as pwlx

days = stackloss.load_pandas().data
X, y = days[["AIRFLOW", "WATERTEMP"]], days["STACKLOSS"]

# These data are known for their outliers, hence the first norm.
plane = pwlx.fit.max_affine(X, y, pieces=1, norm=1)
result = pwlx.fit.max_affine(X, y, 2, norm=1, shape=["convex", "increasing"], method="exact")
print(f"absolute error: {plane.objective:.1f} with one plane, {result.objective:.1f} with two")
print(f"proved optimal: {result.optimal}")

WATER = [18, 20, 23, 26, 22]  # The cooling water's temperature on each coming day.
m = pyo.ConcreteModel()
m.days = pyo.RangeSet(0, len(WATER) - 1)
m.air = pyo.Var(m.days, bounds=(days["AIRFLOW"].min(), days["AIRFLOW"].max()))
m.loss = pyo.Var(m.days)
m.stack = pwlx.Piecewise(
    m.days,
    function=result.function,
    input=lambda m, day: (m.air[day], WATER[day]),
    output=m.loss,
    sense=">=",
)
m.limit = pyo.Constraint(expr=sum(m.loss.values()) <= 20 * len(WATER))
m.rate = pyo.Objective(expr=sum(m.air.values()) / len(WATER), sense=pyo.maximize)

pyo.TransformationFactory("pwlx.auto").apply_to(m)
pyo.SolverFactory("highs").solve(m)
print("air flow:", *(f"{air.value:.1f}" for air in m.air.values()))
print(f"mean loss: {result.function([(m.air[d].value, WATER[d]) for d in m.days]).mean():.2f}")
print(f"objective: {m.rate():.2f}")
