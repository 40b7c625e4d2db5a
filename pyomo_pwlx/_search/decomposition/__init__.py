"""The methods that cut a model into small ones: independent parts, and windows along a chain.

A constraint here is a row, a member or an SOS set. They are numbered in that order.
"""
