"""Long runs that would show very small errors: the quick form of `benchmarks/exactness.py`."""

from dataclasses import replace

import numpy as np

from cyclewalk.core.kernel.moves import MOVES
from tests.core.graphs import grid
from tests.core.harness import SIGNIFICANCE
from tests.core.kernel.long_harness import TINY, compare, keep_rejected_links

# Here the planted fault is out by 0.006, which a tenth of the benchmark's steps can show.
HALVES = {
    "graph": replace(grid(2, 3), edge_columns={"alpha": np.array([0.6, 2.6, 1.2, 0.7, 0.4, 0.8, 1.1])}),
    "districts": 2,
    "alpha_col": "alpha",
    "move": {"tree-cycle": 1, "balanced-up-down": 2},
    "steps": 10**7,
}


def test_links_that_outlive_a_rejection_are_caught_and_the_moves_leave_none():
    assert compare(**HALVES, prepare=keep_rejected_links).p_value < SIGNIFICANCE
    assert compare(**HALVES).p_value > SIGNIFICANCE


def test_all_moves_together_on_excursions():
    found = compare(**TINY, move=list(MOVES), excursions=0.3, steps=5 * 10**6)
    assert found.p_value > SIGNIFICANCE
    assert found.noise < 1e-3
