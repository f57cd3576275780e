"""Draw a new tree for one district. The choice of district depends on the plan, never on the trees."""

from cyclewalk.core.kernel.forest.random_trees import draw_tree, keep_trees, set_trees_aside
from cyclewalk.core.kernel.moves.choosing import any_border_edge, choose_pair
from cyclewalk.core.kernel.native import compiled
from cyclewalk.core.kernel.rng import below
from cyclewalk.core.kernel.state import State


@compiled
def refresh(s: State) -> None:
    pair = choose_pair(s)[0]
    if pair:  # 0 if no two districts of the window touch
        node = s.net.ends[2 * any_border_edge(s, pair) + below(s.rng, 2)]
        set_trees_aside(s.net, s.forest, s.redraw, node, s.forest.district[node], s.forest.district[node])
        draw_tree(s.net, s.forest, s.redraw, s.rng)
        keep_trees(s.forest, s.redraw)
