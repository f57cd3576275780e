"""Blocks: many steps with the surrogate in place of tree counts, then one count to keep or undo them all.

The surrogate is a cheap estimate of the log tree count. docs/method.md proves that blocks leave
the distribution unchanged.
"""

from cyclewalk.core.kernel import acceptance
from cyclewalk.core.kernel.counts.surrogate import finish_sample
from cyclewalk.core.kernel.counts.trees import gather_members, relist_members
from cyclewalk.core.kernel.counts.window import move_window
from cyclewalk.core.kernel.decision import commit_change, metropolis_test, price_change, recount_trees
from cyclewalk.core.kernel.forest.change import add_node, begin_change, transfer
from cyclewalk.core.kernel.forest.regions import tickets_outside
from cyclewalk.core.kernel.forest.trees import put_spare
from cyclewalk.core.kernel.native import compiled, inlined
from cyclewalk.core.kernel.outcomes import ACCEPTED, BLOCK_REJECTED
from cyclewalk.core.kernel.state import State


@inlined
def open_block(s: State) -> None:
    """Choose the districts that the block may change, and list their spare edges."""
    if s.window.reach:
        move_window(s.net, s.forest, s.boundaries, s.window, s.rng)
        gather_members(s.members, s.window.district, s.window.districts)
        if s.sharing.tracked:
            s.window.tickets_outside = tickets_outside(s.sharing, s.boundaries, s.window.held)
    _list_spares(s)
    s.surrogate.block_gain, s.links.drawn = 0.0, False


@compiled
def _list_spares(s: State) -> None:
    """List the spare edges with both ends in the window. `members.region` holds the window's nodes."""
    net, forest, spares = s.net, s.forest, 0
    for i in range(s.members.region_size):
        node = s.members.region[i]
        up = forest.parent_edge[node]
        for arc in range(net.first_later_arc[node], net.first_arc[node + 1]):
            other, edge = net.arc_head[arc], net.arc_edge[arc]
            put_spare(forest, spares, edge)  # the next edge overwrites this one, unless it is counted below
            spares += (s.window.held[forest.district[other]] > 0) & (edge != up) & (edge != forest.parent_edge[other])
    forest.spares = spares


@compiled
def save_block_start(s: State) -> None:
    """Save the window's trees and the acceptance counts, for `_undo_block`."""
    forest, saved = s.forest, s.saved
    for i in range(s.members.region_size):
        node = s.members.region[i]
        saved.district[node], saved.mass[node] = forest.district[node], forest.mass[node]
        saved.parent[node], saved.parent_edge[node] = forest.parent[node], forest.parent_edge[node]
        saved.exposure[node] = s.surrogate.exposure[node]
    for place in range(len(saved.accepted)):
        saved.accepted[place] = s.ledger.accepted[place]
    for i in range(len(s.plan_moves)):
        s.plan_moves[i].accepted_before_block = s.plan_moves[i].accepted


@compiled
def close_block(s: State, steps: int) -> None:
    """Count the trees, and keep the block or undo it by a Metropolis test on the surrogate's error."""
    gain = _recount(s)
    kept = metropolis_test(s, 1.0, acceptance.surrogate_error(s, gain))
    if len(s.regression.moments):  # in warm-up
        finish_sample(s.regression, gain, kept, steps)
    s.ledger.blocks += 1
    s.ledger.blocks_kept += kept
    if kept:
        for i in range(s.window.districts):
            s.members.log_trees[s.window.district[i]] = s.members.proposed[s.window.district[i]]
    else:
        _undo_block(s)


@inlined
def _recount(s: State) -> float:
    """Return the block's gain in log tree count. A district that ends as it began is not counted again."""
    members, district_of, changed = s.members, s.forest.district, s.saved.changed
    for i in range(members.region_size):
        node = members.region[i]
        if district_of[node] != s.saved.district[node]:
            changed[district_of[node]] = changed[s.saved.district[node]] = 1
    relist_members(members, s.forest, s.window.district, s.window.districts)
    gain = 0.0
    for i in range(s.window.districts):
        district = s.window.district[i]
        members.proposed[district] = members.log_trees[district]
        if changed[district]:
            changed[district] = 0
            gain += recount_trees(s, district)
    return gain


@inlined
def _undo_block(s: State) -> None:
    """Go back to the block's start, and count its accepted steps as BLOCK_REJECTED instead."""
    forest, saved, outcomes = s.forest, s.saved, s.ledger.outcomes
    for i in range(s.members.region_size):
        node = s.members.region[i]
        if forest.district[node] != saved.district[node]:
            move_node(s, node, saved.district[node])
        forest.parent[node], forest.parent_edge[node] = saved.parent[node], saved.parent_edge[node]
        forest.mass[node], s.surrogate.exposure[node] = saved.mass[node], saved.exposure[node]
        if saved.parent[node] == node:
            forest.district_mass[saved.district[node]] = saved.mass[node]
    relist_members(s.members, forest, s.window.district, s.window.districts)
    for place in range(len(saved.accepted)):
        s.ledger.accepted[place] = saved.accepted[place]
    for i in range(len(s.plan_moves)):
        move = s.plan_moves[i]
        outcomes[BLOCK_REJECTED] += move.accepted - move.accepted_before_block
        outcomes[ACCEPTED] -= move.accepted - move.accepted_before_block
        move.accepted = move.accepted_before_block


@compiled
def move_node(s: State, node: int, district: int) -> None:
    """Move one node while undoing, and update the boundaries and terms but not the trees. The plan may be invalid."""
    begin_change(s.change)
    add_node(s.net, s.change, node)
    transfer(s.net, s.forest, s.change, s.forest.district[node], district)
    price_change(s)
    commit_change(s)
