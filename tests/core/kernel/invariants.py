"""Recomputes everything that a kernel state keeps up to date."""

import networkx as nx
import numpy as np
import pytest

from cyclewalk.core.draws import COUNTERS, OUTCOMES
from cyclewalk.core.kernel.counts.surrogate import FULL_EXPOSURE
from cyclewalk.core.legality import plan_faults
from cyclewalk.core.sampler import walker
from cyclewalk.core.sampler.tables import build_sharing, build_terms, totals
from tests.core import enumeration
from tests.core.formulas import Formulas


def verify(chain):
    for s in chain.states:
        _verify_state(chain.model, s)


def _verify_state(model, s):
    graph, spec, plan = model.graph, model.spec, s.forest.district[model.position]
    assert plan_faults(graph, spec, plan) == []
    _verify_forest(model, s)
    _verify_boundaries(model, s)
    if s.sharing.tracked:
        _verify_sharing(model, s)
    g = enumeration.to_networkx(graph, spec)
    districts = [frozenset(np.flatnonzero(plan == d).tolist()) for d in range(spec.districts)]
    in_tables = tuple(energy for energy in spec.energy if energy.kind != "linking")
    formulas = Formulas(graph, g, spec.model_copy(update={"iso_weight": 0, "cut_edge_weight": 0, "energy": in_tables}))
    assert formulas.keeps_regions(districts)
    in_forest = model.edge_order[s.forest.parent_edge[s.forest.parent_edge >= 0]]
    for regions in formulas.levels:
        pieces = sum(bool(region & d) for region in regions for d in districts)
        between = sum(not any({u, v} <= region for region in regions) for u, v in graph.edges[in_forest].tolist())
        assert between + spec.districts == pieces
    assert totals(s.terms) == pytest.approx((formulas.energy(districts), 0), abs=1e-9)
    _verify_terms(model, s)
    if s.shape.tracked:
        ratios = (s.shape.perimeter * s.shape.length_unit) ** 2 / (s.shape.area * s.shape.area_unit)
        assert ratios == pytest.approx([formulas.isoperimetric(d) for d in districts], rel=1e-12)
        assert (s.shape.perimeter == model.shape(s.forest.district).perimeter).all()
    if s.counts_trees:
        counts = [enumeration.log_trees(g, d, formulas.levels) for d in districts]
        assert s.members.log_trees == pytest.approx(counts, abs=1e-9)
        _verify_members(s)
    if s.block:
        _verify_blocks(model, s)
    counters = dict(zip(COUNTERS, walker.counters(s), strict=True))
    assert sum(counters[outcome] for outcome in OUTCOMES) == counters["steps"]
    assert sum(move.steps for move in s.plan_moves) == counters["steps"]
    assert sum(move.accepted for move in s.plan_moves) == counters["accepted"]
    if s.links.drawn and not s.block:
        linked = nx.MultiGraph(s.forest.district[model.ends[s.links.edge[: s.links.edges]]].tolist())
        assert nx.is_forest(linked)
        assert s.links.edges == spec.districts - len(model.zones.districts)
    for scratch in (
        *(table.listed for table in s.terms.by_region),
        s.front.weight,
        s.front.links,
        s.front.taken,
        s.members.marked,
        s.redraw.status,
    ):
        assert not scratch.any()


def _verify_forest(model, s):
    forest, nodes = s.forest, np.arange(model.graph.nodes)
    children = nodes[forest.parent != nodes]
    trees = nx.DiGraph(zip(forest.parent[children].tolist(), children.tolist(), strict=True))
    trees.add_nodes_from(nodes.tolist())
    roots = nodes[forest.parent == nodes]
    assert nx.is_branching(trees)
    assert sorted(forest.district[roots]) == list(range(model.spec.districts))
    assert (forest.district == forest.district[forest.parent]).all()
    assert (forest.parent_edge[roots] == -1).all()
    assert (model.ends[forest.parent_edge[children]] == np.sort([children, forest.parent[children]], axis=0).T).all()
    assert forest.mass.tolist() == [s.net.mass[[v, *nx.descendants(trees, v)]].sum() for v in nodes.tolist()]
    assert (forest.district_mass[forest.district[roots]] == forest.mass[roots]).all()
    if not s.block:
        spare = forest.spare[: forest.spares]
        assert sorted([*spare, *forest.parent_edge[children]]) == list(range(len(model.ends)))
        assert (forest.spare_slot[spare] == np.arange(len(spare))).all()


def _verify_boundaries(model, s):
    lists, expected = s.boundaries, {}
    for edge, (a, b) in enumerate(np.sort(s.forest.district[model.ends]).tolist()):
        if a != b:
            expected.setdefault((a, b), []).append(edge)
    found, pair_of = {}, np.zeros((lists.districts, lists.districts), int)
    for rank, pair in enumerate(lists.adjacent[: lists.pairs]):
        a, b = divmod(int(lists.cell[pair]), 1 << 16)
        edges = lists.arena[lists.start[pair] :][: lists.size[pair]]
        assert lists.rank[pair] == rank
        assert (lists.slot[edges] == np.arange(len(edges))).all()
        found[a, b], pair_of[a, b], pair_of[b, a] = sorted(edges), pair, pair
    assert found == expected
    assert (lists.pair_of == pair_of.ravel()).all()
    assert sorted(lists.adjacent) == list(range(1, len(lists.size)))


def _verify_sharing(model, s):
    kept, fresh = s.sharing, build_sharing(model, s.forest.district)
    assert (kept.inner_edges == fresh.inner_edges).all()
    assert (kept.neighbours == fresh.neighbours).all()
    assert kept.cut_tickets == np.not_equal(*s.forest.district[model.ends[kept.ticket].T]).sum()


def _verify_terms(model, s):
    fresh = build_terms(model, model.priced_terms, s.forest.district, s.shape)
    for kept, table in zip(s.terms.by_district, fresh.by_district, strict=True):
        assert (kept.tally == table.tally).all()
        assert (kept.value == table.value).all()
        assert (kept.value[kept.ranking] == table.value[table.ranking]).all()
    for kept, table in zip(s.terms.by_region, fresh.by_region, strict=True):
        for name in ("overlap", "touching", "inside", "value", "district_mass", "region_sum", "home", "touched"):
            assert (getattr(kept, name) == getattr(table, name)).all(), name
        assert kept.total == table.total or not kept.allowance


def _verify_members(s):
    for district, node in enumerate(s.members.first):
        for expected in np.flatnonzero(s.forest.district == district):
            assert node == expected
            node = s.members.following[node]
        assert node == -1


def _verify_blocks(model, s):
    exposure = np.zeros(model.graph.nodes)
    for edge, ends in enumerate(model.ends):
        if s.forest.district[ends[0]] != s.forest.district[ends[1]]:
            exposure[ends] += np.rint(model.end_shares()[edge] * FULL_EXPOSURE)
    assert (s.surrogate.exposure == exposure).all()
