"""First plans: finding them, and refusing at once where there can be none."""

from dataclasses import replace

import numpy as np
import pytest

from cyclewalk.core import feasibility
from cyclewalk.core.chain import Chain
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Graph
from cyclewalk.core.population import balance
from cyclewalk.core.sampler import first_plans
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from tests.core.graphs import grid
from tests.core.harness import canonical
from tests.shared_data import shared_file


def start(graph, index=0, progress=None, **settings):
    return Chain(graph, ChainSpec(seed=1, **settings).resolved(graph.nodes), index, progress=progress)


def faults(chain):
    return feasibility.plan_faults(chain.model.graph, chain.model.spec, chain.plan())


def star(leaves):
    edges = np.array([[0, leaf] for leaf in range(1, leaves + 1)])
    return Graph(tuple(f"unit{v}" for v in range(leaves + 1)), edges, np.ones(leaves + 1))


@pytest.mark.parametrize(
    ("name", "districts", "pop_dev"),
    [
        ("NC_2020_vtd", 14, 0.005),
        ("NC_2020_vtd", 120, 0.05),
        ("TX_2010_vtd", 150, 0.05),
        ("PA_2020_vtd_noperim", 203, 0.05),
        ("CA_2020_bg_noperim", 52, 0.005),
    ],
)
def test_real_states_get_a_plan_for_each_chain(name, districts, pop_dev):
    graph, shares = read_graph(shared_file(f"data/graphs/{name}.json")), []
    chains = [start(graph, index, shares.append, districts=districts, pop_dev=pop_dev) for index in (0, 1)]
    assert [faults(chain) for chain in chains] == [[], []]
    assert not np.array_equal(*(chain.plan() for chain in chains))
    assert 0 < min(shares) < max(shares) == 1


@pytest.mark.parametrize(
    "rules",
    [
        {"max_splits": 15},
        {"max_iso": 45},
        {"constraint": [{"kind": "pack", "column": "county"}, {"kind": "cap", "column": "county", "slack": 1}]},
    ],
    ids=["splits", "compactness", "pack and cap"],
)
def test_hard_constraints_that_no_random_plan_keeps(rules):
    graph = read_graph(shared_file("data/graphs/NC_2020_vtd.json"))
    chain = start(graph, districts=14, county_col="county", **rules)
    assert feasibility.plan_faults(graph, chain.model.spec, start(graph, districts=14).plan())
    assert faults(chain) == []


def test_a_constraint_that_cannot_be_kept_is_named_with_the_closest_miss(monkeypatch):
    monkeypatch.setattr("cyclewalk.core.sampler.start._MOVES", 1_000)
    # The best two halves of a 4 by 4 grid each have a ratio of 12² / 8 = 18.
    with pytest.raises(InputError, match="perimeter² / area is above 17, by 2\\. "):
        start(grid(4), districts=2, max_iso=17)


def test_the_search_for_a_balanced_plan_ends(monkeypatch):
    monkeypatch.setattr(first_plans, "_BUDGET", 200_000)
    words = r"search for a first plan failed.*2 districts of 3 to 3 people.*the worst by 2.*--start-plan"
    with pytest.raises(InputError, match=words) as refusal:
        start(star(5), districts=2)
    assert "may be none" not in str(refusal.value)


@pytest.mark.parametrize("excursions", [0, 0.03])
def test_the_walk_balances_counties_where_random_trees_cannot(monkeypatch, excursions):
    monkeypatch.setattr(first_plans, "_BUDGET", 200_000)
    graph = read_graph(shared_file("data/wild/IA_counties.json"), ReadOptions(pop_col="TOTPOP"))
    chains = [start(graph, index, districts=4, pop_dev=0.0001, excursions=excursions) for index in range(4)]
    assert [faults(chain) for chain in chains] == [[]] * 4
    assert len(np.unique(canonical(np.array([chain.plan() for chain in chains])), axis=0)) == 4


@pytest.mark.parametrize(
    ("graph", "settings", "words"),
    [
        (replace(star(3), population=np.array([1.0, 1, 9, 1])), {}, r"at most 6 people.*unit2 \(9\)"),
        (grid(3), {"pop_dev": 0}, "cannot sum to the population of 9"),
        (grid(4), {"pop_min": 9}, "cannot sum"),
        (replace(star(3), edges=np.array([[0, 1], [0, 2]])), {}, r"(?s)2 components.*population 1: unit3"),
        (star(1), {"districts": 3}, "2 units, too few"),
        (star(3), {"iso_weight": 1}, "area"),
        (replace(star(3), population=np.zeros(4)), {}, "--pop-col"),
        (replace(grid(2), columns={"row": np.array([1.0, 1, 2, 2])}), {"within": "row"}, "^With --within, all 2 dis"),
    ],
)
def test_impossible_requests_are_refused_before_any_search(graph, settings, words):
    with pytest.raises(InputError, match=words):
        feasibility.check(graph, ChainSpec(**{"districts": 2, **settings}))


@pytest.mark.parametrize(
    ("people", "pop_dev", "bounds"), [(100, 0.1, (90, 110)), (100, 0.07, (93, 107)), (3.5, 0.1, (32, 38))]
)
def test_bounds_are_exact_where_floats_are_not(people, pop_dev, bounds):
    found = balance(replace(star(1), population=np.full(2, float(people))), ChainSpec(districts=2, pop_dev=pop_dev))
    assert (found.lowest, found.highest) == bounds
