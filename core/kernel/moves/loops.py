"""Cut a loop of districts in a new place. The moves that can change more than two districts share this."""

import math

from cyclewalk.core.kernel.forest.cuts import choose_loop_cut
from cyclewalk.core.kernel.forest.cycle import close_cycle, cut_to_change, label_parts, rehang
from cyclewalk.core.kernel.forest.links import draw_links, find_loop, log_link_trees
from cyclewalk.core.kernel.moves.choosing import give_up
from cyclewalk.core.kernel.native import compiled, inlined
from cyclewalk.core.kernel.outcomes import NO_BALANCED_CUT, SHORT_BOUNDARY
from cyclewalk.core.kernel.state import State


@compiled
def cut_loop(s: State, parts: int) -> float:
    """Propose a new cut, given `cycle.district` and `cycle.joint`. Return its ratio, or `give_up(...)`."""
    close_loop(s, parts)
    if not choose_loop_cut(s.net, s.cycle, s.rng):
        return give_up(NO_BALANCED_CUT)
    loop_cut_to_change(s)
    return loop_weight_factor(s)


@compiled
def close_loop(s: State, parts: int) -> None:
    close_cycle(s.net, s.forest, s.cycle, parts)


@compiled
def loop_cut_to_change(s: State) -> None:
    label_parts(s.net, s.cycle, s.cycle.parts)
    cut_to_change(s.net, s.forest, s.cycle, s.change, s.cycle.parts)


@compiled
def keep_loop(s: State) -> None:
    rehang(s.forest, s.cycle, s.change, s.cycle.parts)


@inlined
def loop_weight_factor(s: State) -> float:
    """Return the proposal ratio of the cut. The reverse move chooses among the same cuts, so their total cancels."""
    factor = 1.0
    for i in range(s.change.exchanges):
        factor *= s.net.loop_weight[s.change.added[i]] / s.net.loop_weight[s.change.removed[i]]
    return factor


@compiled
def cut_linked_loop(s: State, added: int) -> float:
    """Propose a new cut of the loop that the edge `added` closes in the tree of links, drawing links if needed."""
    if not s.links.drawn:
        _log_link_trees(s, False)  # only to mark the roots that `draw_links` starts from
        draw_links(s.net, s.forest, s.boundaries, s.links, s.window.district, s.window.districts, s.rng)
    parts = find_loop(s.net, s.forest, s.links, s.cycle, added)
    ratio = cut_loop(s, parts) if parts else give_up(SHORT_BOUNDARY)
    return ratio if ratio < 0 else ratio * link_factor(s)  # a negative ratio is a `give_up`


@inlined
def link_factor(s: State) -> float:
    """Return the proposal ratio of the tree of links. Without it, plans with more link trees would be favoured."""
    return math.exp(_log_link_trees(s, False) - _log_link_trees(s, True))  # before the change, over after it


@inlined
def _log_link_trees(s: State, after: bool) -> float:
    return log_link_trees(s.links, s.boundaries, s.change, s.window.district, s.window.districts, after)
