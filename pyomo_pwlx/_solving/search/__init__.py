"""The search for an optimum, on arrays and functions alone. It knows no Pyomo."""
