"""The methods that cut a model into small ones: independent parts, and windows along a chain."""
