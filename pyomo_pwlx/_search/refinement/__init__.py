"""The method that solves rounds of a MIP, each with more members formulated in full."""
