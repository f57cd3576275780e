"""Settings for the harness that more than one test uses."""

from dataclasses import replace

import numpy as np

from cyclewalk.core.sampler.walker import set_blocks
from tests.core.graphs import drawn, grid, irregular

# Five districts, so that which of them touch keeps changing; two units are empty.
FIVE = {"graph": irregular(11, seed=1, neighbours=4), "districts": 5, "pop_dev": 0.45}
THREE = {"graph": irregular(12, seed=1, neighbours=4), "districts": 3, "pop_dev": 0.3}
TWO = {"graph": irregular(11, seed=5, neighbours=4, fractional=True), "districts": 2, "pop_dev": 0.3}
# County a is in two parts, one unit has no county, and town x crosses a county line.
COUNTIES = {
    "graph": drawn(
        county="aabb aabb cc.b ccaa",
        town="wxxy wxxy zz.y ..v.",
        core="kk.. .... ..m. l.m.",
        apart="k... .... .... ..k.",
    ),
    "districts": 3,
    "pop_dev": 0.3,
}
# Four districts that often share counties in a ring. Three can share county a, and county b is in two parts.
SHARED = {"graph": drawn(county="aaab aaac ddcc bdcc"), "districts": 4, "pop_dev": 0.3}
# Five legal plans. The 2-tree move joins four of them, and the fifth has 63% of the probability.
_PEOPLE = np.array([139.0, 78, 76, 96, 139, 62, 74, 102, 74, 90, 84, 57, 53, 59, 116, 148])
ISLANDS = {"graph": replace(grid(4), population=_PEOPLE), "districts": 3, "pop_dev": 0.02}
WEIGHTS = {"alpha_col": "alpha", "beta_col": "beta"}

CUSTOM = """
def lopsided(votes, area, perimeter):
    return abs(votes[0] - votes[1]) / 10 + math.sqrt(perimeter / area)
"""
CONTESTS = [{"stages": [["dem", "rep", "third"], ["dem", "rep"]]}, {"stages": [["third", "dem"]], "weight": 0.5}]
ENERGIES = {
    "population": {"kind": "population", "weight": 2, "name": "deviation"},
    "squared": {"kind": "population", "squared": True, "weight": 8},
    "splits": {"kind": "splits", "column": "town", "weight": 0.7},
    "communities": {"kind": "splits", "column": "community", "weight": 1},
    "pieces": {"kind": "pieces", "column": "town", "weight": 0.5},
    "opportunity": {"kind": "opportunity", "group": "group", "target": 0.7, "districts": 2, "weight": 6},
    "hinge": {"kind": "hinge", "group": "group", "targets": [0.35, 0.6], "weight": 3},
    "inverse hinge": {"kind": "hinge", "group": "dem", "total": "rep", "inverse": True, "weight": -1.5},
    "performance": {"kind": "performance", "elections": CONTESTS, "districts": 2, "weight": 2},
    "competitiveness": {"kind": "competitiveness", "dem": "dem", "rep": "rep", "power": 1.5, "weight": 12},
    "incumbents": {"kind": "incumbents", "column": "incumbents", "weight": 0.5},
    "reference": {"kind": "reference", "column": "old_plan", "weight": 0.15},
    "linking": {"kind": "linking", "weight": 1},
    "custom": {"kind": "custom", "function": CUSTOM, "tallies": ["dem", "rep"], "weight": 0.8},
}


def blocks_of(length, ball=0.0, spoil=False):
    """Overrides what warm-up chose. `ball` is a share of the map; `spoil` makes the surrogate plain wrong."""

    def prepare(chain):
        for s in chain.states:
            set_blocks(chain.model, s, length, int(ball * s.net.mass.sum()))
            if spoil:
                s.surrogate.edge_cost = np.random.default_rng(0).uniform(-0.7, 0.7, len(s.surrogate.edge_cost))
                s.surrogate.exposure_cost = -s.surrogate.exposure_cost

    return prepare


PATHS = {
    "every step": {"tree_counts": "every-step"},
    "blocks": {"tree_counts": "blocks", "prepare": blocks_of(5, spoil=True)},
    "windows": {"tree_counts": "blocks", "prepare": blocks_of(6, ball=0.15)},
}
