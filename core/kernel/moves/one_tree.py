"""The 1-Tree Cycle Walk: add an edge inside a district and remove an edge of the new cycle, `inner_steps` times."""

from cyclewalk.core.kernel.forest.trees import is_inside, swap_in
from cyclewalk.core.kernel.native import compiled
from cyclewalk.core.kernel.rng import below
from cyclewalk.core.kernel.state import State

# The search for an edge inside a district gives up after this many boundary edges. That chance depends
# only on the plan, which the move never changes, so the move stays reversible.
_TRIES = 64


@compiled
def refresh(s: State) -> None:
    net, forest = s.net, s.forest
    for _ in range(s.inner_steps if forest.spares else 0):
        for _try in range(_TRIES):
            slot = below(s.rng, forest.spares)
            if is_inside(net, forest, forest.spare[slot]):
                swap_in(net, forest, s.rng, slot)
                break
