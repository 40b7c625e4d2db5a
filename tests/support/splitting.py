"""Make the search split models that are far too small for it to pay."""

import numpy as np

from pyomo_pwlx._search import allowances, strategy
from pyomo_pwlx._search.decomposition import (
    chain,
    components,
    held_windows,
    horizon,
    ordering,
    parts,
    priced_windows,
    rolling,
    sizing,
)
from pyomo_pwlx._search.presolve import capacities


def force_splitting(monkeypatch, seed):
    """The seed picks among the rules that a larger model would meet."""
    rng = np.random.default_rng([seed, 11])
    settings = {
        allowances: {"_FEW_WINDOWS": 0},
        strategy: {
            "_FEW_OFF": 0,
            "_FEWEST_WINDOWS": 0,
            "_OFF_FOR_MIP": 1,
            "_RUNS_PER_OFF": rng.choice([0, 1000, 1000]),
            "_TIGHT_GAP": 1e-3 if seed % 8 == 7 else 0,
        },
        ordering: {"FEWEST_STEPS": 2, "LEAST_HUB_DEGREE": rng.choice([4, 8])},
        horizon: {"LONGEST_FIRST": 1, "CHOICES_PER_CROSSING": 0, "_FEWEST_WINDOWS": 1},
        components: {"FEWEST_CHOICES": 1},
        parts: {
            "MANY_PARTS": rng.choice([2, 100]),
            "TINY": rng.choice([0, 30]),
            "BUNDLE": 30,
            "BUNDLE_NODES": rng.choice([0, 100]),
        },
        capacities: {"FEWEST_PRODUCTS": 3},
        chain: {"_AS_GOOD_AS_ROLLED": 0, "_SAMPLE": 2},
        rolling: {"_SHORTEST_LANE": 1},
    }
    most_links = rng.choice([3, 64])
    for module in (held_windows, horizon, ordering, priced_windows, sizing):
        settings[module] = settings.get(module, {}) | {"MOST_LINKS": most_links}
    for module, values in settings.items():
        for name, value in values.items():
            monkeypatch.setattr(module, name, value)
