"""The search for an optimum, on arrays and functions alone. It knows no Pyomo.

`search.py` is the way in, and `strategy.py` says which method runs when.
"""
