"""The shape of a model: its graph, its independent parts, its time steps and its capacities.

A constraint here is a row, a member or an SOS set. They are numbered in that order.
"""
