"""Formulations: functions in, named groups of columns and sparse rows out. No Pyomo, no solver.

Importing a formulation's module registers it. The order here is the order of `formulations()`.
"""

# isort: off
from pyomo_pwlx._formulations import (  # noqa: F401
    sos2,
    indicator_sos2,
    delta,
    mc,
    cc,
    cc_ideal,
    dcc,
    log_dcc,
    log_cc,
    zigzag,
    convex,
    auto,
)
