"""Find a model's one store from its matrix, and cut the model into stages along it.

`network.py` holds the model as rows and cells, and `rewrites.py` brings the ways of writing a store
to one form. `blocks.py` finds where a single column links two halves, `timeline.py` orders the
stages between those, and `finder.py` settles which integers are states.
"""
