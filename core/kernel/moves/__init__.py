"""The table of moves. A move is one file here and its line below. Importing this needs no Numba.

A step is one tree move and then one plan move, each drawn by weight from those of its kind.

A tree move has `refresh(s)`. It keeps the plan, and is reversible when a forest's weight is its product of alpha.

A plan move has `propose(s)`, which writes `s.change` and returns the proposal ratio (the chance of proposing the
reverse change, over that of this one), or else `give_up(...)`, which is negative. Each `..._factor` function returns
that ratio for one random choice. `keep(s)` updates the trees after an accepted change, and the optional `undo(s)`
follows a rejected one.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Move:
    module: str
    summary: str
    changes_plan: bool = True
    draws_trees: bool = False  # it redraws trees by Wilson's algorithm, which ignores whole regions
    follows_regions: bool = False  # it reads which districts share a region

    def functions(self) -> dict[str, Callable[..., Any]]:
        defined = vars(importlib.import_module(self.module, __package__))
        return {role: defined[role] for role in ("refresh", "propose", "keep", "undo") if role in defined}


MOVES = {
    "one-tree": Move(".one_tree", "Swap an edge of a district's tree for another", changes_plan=False),
    "wilson": Move(".wilson", "Draw a district's tree afresh", changes_plan=False, draws_trees=True),
    "two-tree": Move(".two_tree", "Join two districts in a cycle, and cut it elsewhere"),
    "k-tree": Move(".k_tree", "Join three or more districts in a cycle, and cut it elsewhere"),
    "region-loop": Move(".region_loop", "Join districts in a cycle through shared regions", follows_regions=True),
    "tree-cycle": Move(".tree_cycle", "Link all districts by a fresh tree, add an edge, and cut its cycle"),
    "balanced-up-down": Move(".balanced_up_down", "Keep such a tree, add any edge, and cut its cycle"),
    "up-down": Move(".up_down", "Add any edge, and remove one that leaves the districts balanced"),
    "multi-edge": Move(".multi_edge", "Add any two edges, and cut the cycles that they close"),
    "flip": Move(".flip", "Give one unit to a neighbouring district"),
    "forest-recom": Move(".forest_recom", "Merge two districts, draw their tree afresh, and cut it", draws_trees=True),
}
USUAL = ("one-tree", "two-tree", "k-tree", "region-loop", "flip")  # compiled ahead; the others on first use
