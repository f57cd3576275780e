from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from cyclewalk.core.chain import Chain
from cyclewalk.core.draws import OUTCOMES
from cyclewalk.core.errors import InputError
from cyclewalk.core.pilot import tuned
from cyclewalk.core.pilot.rungs import Trial
from cyclewalk.core.sampler.blocks import tree_shares
from cyclewalk.core.spec import REGION_MOVES, ChainSpec
from cyclewalk.orchestrator.synthetic.state import synthetic_state
from tests.core.graphs import grid, irregular


def chain_on(graph, **settings):
    return Chain(graph, ChainSpec(seed=1, **settings).resolved(graph.nodes))


def test_the_kernels_random_numbers_are_numpys():
    chain, reference = chain_on(grid(6), districts=3), np.random.SFC64()
    before = chain.state.rng.copy()
    reference.state = reference.state | {"state": {"state": before}}
    chain.advance(100)
    reference.random_raw(int(chain.state.rng[3] - before[3]))
    assert chain.state.rng[3] > before[3] + 900
    assert (reference.state["state"]["state"] == chain.state.rng).all()


def test_tree_diameters_are_those_of_the_forest():
    chain = chain_on(irregular(60, seed=2), districts=4, pop_dev=0.4, record="tree_diameter", warmup=0, thin=20)
    for _ in range(20):
        recorded = chain.advance(20).values[0, -4:]
        forest = nx.Graph(enumerate(chain.state.forest.parent.tolist()))
        assert recorded.tolist() == sorted(
            nx.diameter(forest.subgraph(tree)) for tree in nx.connected_components(forest)
        )


def test_an_edges_share_of_the_trees_is_its_weight_times_its_resistance():
    model = chain_on(irregular(40, seed=3), districts=2, pop_dev=0.4, alpha_col="alpha").model
    whole = nx.Graph(
        [(*ends, {"alpha": alpha}) for ends, alpha in zip(model.ends.tolist(), model.net.alpha, strict=True)]
    )
    resistance = nx.resistance_distance(whole, weight="alpha", invert_weight=False)
    assert tree_shares(model, model.net.alpha) == pytest.approx(
        model.net.alpha * [resistance[u][v] for u, v in model.ends.tolist()]
    )


@pytest.mark.parametrize("weights", [{}, {"county_col": "county", "county_weight": 20}], ids=["plain", "weighted"])
@pytest.mark.parametrize("districts", [6, 60])
def test_warm_up_chooses_long_blocks_that_are_mostly_kept_and_then_freezes(districts, weights):
    chain = chain_on(synthetic_state(1_500), districts=districts, pop_dev=0.1, gamma=0.3, iso_weight=0.1, **weights)
    chain.advance(chain.model.spec.warmup)
    before, chosen = chain.counters(), chain.snapshot()
    chain.advance(50_000)
    since = {name: count - before[name] for name, count in chain.counters().items()}
    assert chain.state.block >= 50
    assert bool(chain.state.window.reach) == (districts == 60)
    assert 0.4 < since["blocks_kept"] / since["blocks"] < 1
    assert sum(since[outcome] for outcome in OUTCOMES) == since["steps"]
    for name in ("block", "edge_cost", "exposure_cost"):
        assert np.array_equal(chain.snapshot()[name], chosen[name])


def test_trees_are_counted_at_every_step_where_blocks_could_not_pay():
    """With a draw after every step, each block would copy the whole map for the sake of one move."""
    settings = {"districts": 20, "pop_dev": 0.1, "gamma": 0.3, "thin": 1, "warmup": 20_000}
    auto, forced = (chain_on(synthetic_state(1_500), **settings, tree_counts=path) for path in ("auto", "blocks"))
    for chain in (auto, forced):
        chain.advance(20_000)
    assert (auto.state.block, forced.state.block) == (0, 1)


def test_warm_up_evens_out_a_ladders_swap_rates():
    def rates(**ladder):
        chain = chain_on(grid(8), districts=4, pop_dev=0.1, gamma=1, iso_weight=1.5, warmup=60_000, **ladder)
        chain.advance(160_000)
        found = chain.tempering()
        assert (found.gamma[0], found.gamma[-1], found.iso_weight[-1]) == (0, 1, 1.5)
        assert found.round_trips > 0
        return np.divide(found.swaps_accepted, found.swaps_proposed)

    even_steps = [{"gamma": share, "iso_weight": 1.5 * share} for share in (0, 1 / 3, 2 / 3)]
    assert np.ptp(rates(rungs=4)) < np.ptp(rates(ladder=even_steps)) / 2


@pytest.mark.parametrize("districts", [4, 30], ids=["whole map", "in windows"])
def test_rungs_on_threads_give_the_same_draws(districts):
    graph, settings = synthetic_state(600), {"gamma": 0.6, "iso_weight": 0.2, "pop_dev": 0.15, "whole": "county"}
    one, other = (chain_on(graph, districts=districts, rungs=5, warmup=4_000, **settings) for _ in range(2))
    alone, shared = one.advance(20_000), other.advance(20_000, threads=3)
    assert len(np.unique(alone.plans, axis=0)) > 20
    np.testing.assert_array_equal(alone.plans, shared.plans)
    np.testing.assert_equal(one.snapshot(), other.snapshot())


def test_a_trial_widens_the_thinning_of_a_slow_rule_and_keeps_what_is_given():
    graph, settings = synthetic_state(1_500), {"districts": 8, "pop_dev": 0.01, "seed": 1}
    usual = ChainSpec(**settings).resolved(graph.nodes)
    assert tuned(graph, ChainSpec(**settings), print).thin == usual.thin
    chosen, again = (tuned(graph, ChainSpec(**settings, whole="county"), print) for _ in range(2))
    assert chosen == again
    assert chosen.thin > usual.thin
    given = {"thin": 7, "warmup": 11, "inner_steps": 13, "move": {"flip": 1.0}}
    kept = tuned(graph, ChainSpec(**settings, whole="county", **given), print)
    assert kept.model_dump(include=set(given)) == given


@pytest.mark.parametrize(
    ("settings", "draws"),
    [
        ({}, 50),
        ({"warmup": 700}, 7),
        ({"gamma": 0.1}, 400),
        ({"cut_edge_weight": 0.1}, 200),
        ({"max_iso": 90}, 200),
        ({"move": "flip"}, 200),
        ({"superchains": 2}, 200),
    ],
    ids=str,
)
def test_warm_up_is_short_only_for_the_plain_walk_from_random_plans(settings, draws):
    chosen = tuned(grid(16), ChainSpec(districts=2, pop_dev=0.1, **settings), print)
    assert (chosen.thin, chosen.warmup) == (100, 100 * draws)


def test_a_trial_takes_steps_from_the_moves_that_fail_on_a_map():
    """Few units are light enough to flip within tight bounds."""
    graph, settings = synthetic_state(1_500), {"districts": 8, "whole": "county", "seed": 1}
    loose, tight = (tuned(graph, ChainSpec(**settings, pop_dev=bound), print) for bound in (0.05, 0.001))
    assert loose.move == pytest.approx(REGION_MOVES, abs=0.01)
    assert 0 < tight.move["flip"] < loose.move["flip"] / 1.5
    assert tight.move["region-loop"] > loose.move["region-loop"]
    # A run of a given length, or one Chain, takes the same steps.
    fixed = tuned(graph, ChainSpec(**settings, pop_dev=0.001, thin=7), print, thinning=False)
    assert (fixed.move, fixed.inner_steps) == (tight.move, tight.inner_steps)


@pytest.mark.parametrize(
    ("rules", "loops"),
    [
        ({"whole": "county"}, True),
        ({"county_col": "county", "county_weight": 20, "max_splits": 9}, True),
        ({"county_col": "county", "max_splits": 9}, False),
        ({"whole": "county", "move": "two-tree"}, False),
        ({}, False),
    ],
    ids=str,
)
def test_the_loop_through_regions_is_the_default_where_trees_keep_to_them(rules, loops):
    assert ("region-loop" in ChainSpec(districts=8, **rules).resolved(1_500).move_shares) == loops


def test_a_few_large_districts_are_drawn_closer_unless_the_run_has_a_given_length():
    graph, spec = grid(50), ChainSpec(districts=2)
    assert (tuned(graph, spec, print).thin, tuned(graph, spec, print, thinning=False).thin) == (50, 200)


@pytest.mark.parametrize("measure", [{}, {"gamma": 0.2}], ids=str)
def test_auto_rungs_leave_an_easy_measure_untempered(measure):
    chosen = tuned(grid(8), ChainSpec(districts=4, pop_dev=0.1, seed=1, rungs="auto", **measure), print)
    assert (chosen.rungs, chosen.ladder) == (1, ())


def test_a_trial_that_is_far_from_mixing_ends_early():
    spec = ChainSpec(districts=2, pop_dev=0, cut_edge_weight=3, seed=1, rungs="auto").resolved(400)
    with ThreadPoolExecutor(1) as pool:
        trapped, free = (Trial(grid(20), spec, place, pool) for place in (1, 0))
        assert (trapped.mixes(1_000, 10_000), free.mixes(1_000, 10_000)) == (False, True)
    assert trapped.draws < 10_000


def test_auto_rungs_free_a_chain_that_its_energy_traps():
    """The two straight cuts of a square weigh the same, and all the plans between them next to nothing.

    With two squares, four trial chains all fall into one trap once in 64 times.
    """
    graph = replace(grid(40, 20), columns={"square": np.repeat(["a", "b"], 400).astype(object)})
    spec = ChainSpec(districts=4, pop_dev=0, within="square", cut_edge_weight=3, seed=1, rungs="auto")
    chosen = tuned(graph, spec, print)
    assert chosen.rungs >= 3
    assert 0 < chosen.ladder[0].energy_scale < 1

    def share_of_one_cut(spec):
        plans = Chain(graph, spec).advance(10**9, 4_000).plans
        return np.mean(plans[:, 0] == plans[:, 19])

    assert share_of_one_cut(chosen) == pytest.approx(0.5, abs=0.25)
    assert share_of_one_cut(chosen.model_copy(update={"rungs": 1, "ladder": ()})) != pytest.approx(0.5, abs=0.25)


@pytest.mark.parametrize(
    ("units", "rules", "tried", "needed"),
    [
        (80, {"pop_dev": 0.1}, True, True),
        (300, {"pop_dev": 0.0002}, True, True),
        (300, {"pop_dev": 0.2, "districts": 30}, True, False),
        (300, {"pop_dev": 0.05}, False, False),
        (300, {"pop_dev": 0.2, "merge": "county"}, True, True),
        (80, {"pop_dev": 0.1, "excursions": 0}, False, False),
    ],
    ids=["small", "tight", "small districts that move freely", "fine", "few merged groups", "turned off"],
)
def test_only_a_map_that_needs_them_takes_excursions(units, rules, tried, needed):
    graph, said = irregular(units, seed=1, neighbours=5, empty=0), []
    people = np.random.default_rng(0).integers(500, 1_500, units) * 1.0
    graph = replace(graph, population=people, columns={"county": 1.0 * (np.arange(units) // 4)})
    if "merge" in rules:
        graph = replace(grid(15, 20), population=people, columns=graph.columns)
    spec = tuned(graph, ChainSpec(**{"districts": 4, "seed": 1, **rules}), said.append)
    assert (any("coarse map" in sentence for sentence in said), spec.excursions > 0) == (tried, needed)
    if needed:
        chain = Chain(graph, spec)
        chain.advance(50_000)
        assert 1 < chain.counters()["excursion_moves"] / chain.steps < 16 or spec.excursions > 0.4


def test_a_weight_at_which_excursions_never_end_is_refused():
    spec = ChainSpec(districts=40, pop_dev=0, seed=1, thin=10)
    assert tuned(grid(20), spec.model_copy(update={"excursions": 0.002}), print).excursions == 0.002
    with pytest.raises(InputError, match=r"--excursions 0\.9 the walk gets lost"):
        tuned(grid(20), spec.model_copy(update={"excursions": 0.9}), print)
