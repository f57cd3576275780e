"""Results that other people computed, with other programs."""

import csv
import gzip
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cyclewalk.core.chain import Chain
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from tests.core.graphs import grid
from tests.shared_data import shared_file

BATCHES = 25


@pytest.fixture(scope="module")
def graphs():
    return {
        "CT": read_graph(shared_file("data/graphs/CT_pct20.json"), ReadOptions(pop_col="POP20", id_col="NAME")),
        "grid": read_graph(shared_file("data/graphs/grid_graph_10_by_10.json"), ReadOptions(pop_col="population")),
    }


def sample(graph, draws, **settings):
    chain = Chain(graph, ChainSpec(seed=1, warmup=100_000, **settings))
    return chain.advance(10**12, max_draws=draws)


def mean_and_error(values):
    batches = values.reshape(BATCHES, -1, *values.shape[1:]).mean(axis=1)
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(BATCHES)


def assert_agrees(values, published, their_error):
    """Within the two errors together, by Student's t at one chance in 10,000."""
    mean, error = mean_and_error(values)
    print(f"{mean} ± {error}, published {published}")
    limit = stats.t.isf(1e-4 / 2, BATCHES - 1)
    assert (np.abs(mean - published) < limit * np.hypot(error, their_error)).all()


@pytest.mark.parametrize(("side", "gamma", "thin"), [(5, 0, 200), (5, 1, 300), (7, 0, 400), (7, 1, 500)])
def test_cut_edges_on_grids_follow_the_exact_tables(side, gamma, thin):
    with shared_file(f"data/reference/true_counts_{side}x{side}_{side}.csv").open() as file:
        table = {int(row["cuts"]): float(row["n_plans" if gamma else "tree_count"]) for row in csv.DictReader(file)}
    cuts, law = np.array(list(table)), np.array(list(table.values())) / sum(table.values())
    drawn = sample(grid(side), 10_000, districts=side, pop_dev=0, gamma=gamma, thin=thin, inner_steps=2).values[:, 0]
    assert set(drawn) <= set(cuts)
    common = law > 0.005
    mean, error = mean_and_error(drawn[:, None] == cuts[common])
    print(np.round([mean, law[common], error], 4))
    assert (np.abs(mean - law[common]) < stats.t.isf(1e-4 / 2, BATCHES - 1) * error).all()
    assert (error < 0.02).all()


# The lowest and highest mean of 8 chains of CycleWalk.jl.
LOG_TREES = [
    ("CT", 5, 0, 0, [160.44, 169.37, 179.31, 187.05, 198.79], [160.61, 169.46, 179.44, 187.19, 199.12]),
    ("grid", 3, 0, 0, [21.90, 23.90, 25.55], [21.95, 23.95, 25.58]),
    ("grid", 3, 1, 0.3, [22.05, 23.86, 25.41], [22.09, 23.89, 25.43]),
]
# The expected range of 8 normal values is 2.85 standard deviations, and their midrange errs by 0.47 of one.
MIDRANGE_ERROR = 0.47 / 2.85


@pytest.mark.parametrize(("name", "districts", "gamma", "iso", "lowest", "highest"), LOG_TREES)
def test_mean_log_trees(graphs, name, districts, gamma, iso, lowest, highest):
    settings = {"districts": districts, "gamma": gamma, "iso_weight": iso, "record": ["log_trees"]}
    draws = sample(graphs[name], 5000, thin=400, **settings)
    spread = np.subtract(highest, lowest) + 0.01  # the ends are rounded
    assert_agrees(draws.values[:, -districts:], np.add(lowest, highest) / 2, MIDRANGE_ERROR * spread)


@pytest.mark.parametrize(
    ("name", "published", "path", "thin"),
    [
        ("CT", [27.317, 30.364, 33.269, 36.503, 41.795], "blocks", 800),
        ("grid", [19.618, 22.311, 26.747], "blocks", 300),
        ("grid", [19.618, 22.311, 26.747], "every-step", 100),
    ],
)
def test_mean_isoperimetric_ratios(graphs, name, published, path, thin):
    draws = sample(
        graphs[name], 5000, districts=len(published), gamma=0.25, iso_weight=0.3, tree_counts=path, thin=thin
    )
    # These come with no error of their own, and are given none.
    assert_agrees(draws.values[:, 1:], published, 0)


def test_means_of_redists_cycle_walk(graphs):
    draws = sample(graphs["CT"], 5000, districts=5, thin=400, election="pres=G20PREDEM,G20PREREP")
    assert_agrees(draws.values[:, 0], 200.62, 0.56)
    assert_agrees(draws.values[:, -5:], [0.5407, 0.5749, 0.6042, 0.6374, 0.6594], 0.0005)


def test_tree_counts_and_isoperimetric_ratios_of_the_authors_plans(graphs):
    with gzip.open(shared_file("data/reference/cycleWalk_ct_slice.jsonl.gz"), "rt") as file:
        maps = [json.loads(line) for line in list(file)[3:]]
    assert len(maps) == 41
    graph = graphs["CT"]
    for plan in maps:
        by_name = {json.loads(key)[0]: district for unit in plan["districting"] for key, district in unit.items()}
        start = replace(graph, columns={"plan": np.array([by_name[name] for name in graph.ids], float)})
        settings = {"gamma": 1, "iso_weight": 0.3, "tree_counts": "every-step", "start_col": "plan"}
        s = Chain(start, ChainSpec(districts=5, **settings).resolved(graph.nodes)).state
        ratios = (s.shape.perimeter * s.shape.length_unit) ** 2 / (s.shape.area * s.shape.area_unit)
        assert s.members.log_trees == pytest.approx(plan["data"]["get_log_spanning_trees"], abs=1e-9, rel=0)
        assert ratios == pytest.approx(plan["data"]["get_isoperimetric_scores"], abs=1e-9, rel=0)
