from itertools import combinations

import numpy as np
import pytest

from pyomo_pwlx._formulations.rows import bicliques
from pyomo_pwlx._functions.meshes.grid import Grid


@pytest.mark.parametrize("seed", range(20))
def test_bicliques_part_every_conflict_and_no_edge(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, 10, 2)
    rising = rng.random((rows - 1, columns - 1)) < rng.random()
    signs = bicliques.cover(Grid((rows, columns), rising)).reshape(-1, rows, columns)
    for (i, j), up in np.ndenumerate(rising):
        for a, b in combinations([(i, j), (i, j + 1), (i + 1, j), (i + 1, j + 1)], 2):
            conflict = a[0] != b[0] and a[1] != b[1] and up != (a[1] < b[1])
            assert any(side[a] * side[b] < 0 for side in signs) == conflict
