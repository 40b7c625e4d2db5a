"""Shared by the tests: an oracle, random curves, and short ways to build and solve."""
