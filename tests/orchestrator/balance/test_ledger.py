"""The running account of a changing plan, against the same figures worked out afresh."""

import networkx
import numpy as np
import pytest

from cyclewalk.core.graph import extra_pieces
from cyclewalk.orchestrator.balance.ledger import Ledger, Share
from cyclewalk.orchestrator.inputs.graph import read_graph
from tests.orchestrator.balance.maps import block_map


def test_random_moves_strand_what_networkx_says_and_cost_what_was_quoted():
    rng, source = np.random.default_rng(0), block_map(8, 8)
    source.remove_edges_from(list(source.edges)[::7])
    graph = read_graph(source)
    whole = networkx.Graph(graph.edges.tolist())
    start = (graph.columns["column"] // 4).astype(np.int64)
    groups = np.unique([block[:12] for block in graph.ids], return_inverse=True)[1]
    share = Share(graph.columns["black"], graph.population, 0.3)
    ledger, stranded = Ledger(graph, start, [groups], [], [share]), 0
    for one, other in graph.edges[rng.integers(len(graph.edges), size=1_500)].tolist():
        block, across = (
            (one, other)
            if ledger.populations[ledger.plan[one]] > ledger.populations[ledger.plan[other]]
            else (other, one)
        )
        giver, taker = ledger.plan[block], ledger.plan[across]
        if giver == taker:
            continue
        own = networkx.node_connected_component(whole.subgraph(v for v in whole if ledger.plan[v] == giver), block)
        parts = list(networkx.connected_components(whole.subgraph(own - {block})))
        leaving = ledger.with_stranded([block])
        assert (own - set(leaving) in parts and len(set(leaving)) == len(leaving)) if parts else leaving is None
        if leaving:
            stranded += len(leaving) > 1
            quoted, lacking = ledger.cost + ledger.price(leaving, taker), ledger.shortfall(giver, leaving, -1)
            ledger.move(leaving, taker)
            assert (ledger.cost, ledger.shortfall(giver)) == pytest.approx((quoted, lacking))
    plan = ledger.assignment()
    cuts = [np.not_equal(*one[graph.edges.T]).sum() for one in (start, plan)]
    moved = (1 + 0.5 * graph.population / graph.population.mean())[plan != start].sum()
    assert stranded > 5 and moved > 0
    assert ledger.cost == pytest.approx(moved + 1.2 * (cuts[1] - cuts[0]) + 40 * extra_pieces(groups, plan))
    assert ledger.populations == np.bincount(plan, graph.population).tolist()
