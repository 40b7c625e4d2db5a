"""Codes that number n pieces with ceil(log2(n)) digits: one row per piece, low digit first."""

from __future__ import annotations

import numpy as np

from pyomo_pwlx._functions.arrays import Ints


def binary(n: int) -> Ints:
    return np.arange(n)[:, None] >> np.arange((n - 1).bit_length()) & 1


def zigzag(n: int) -> Ints:
    """The zig-zag code: each digit counts how often that of the Gray code has changed so far."""
    place = np.arange((n - 1).bit_length())
    return (np.arange(n)[:, None] + (1 << place)) >> (place + 1)


def gray(n: int) -> Ints:
    """The reflected Gray code: consecutive rows differ in one digit."""
    return zigzag(n) & 1
