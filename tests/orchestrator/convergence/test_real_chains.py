"""The stop rule on real chains: its intervals are calibrated, and it is not fooled."""

import numpy as np
import pytest
from scipy import stats

from cyclewalk.core.graph import Graph
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.synthetic.graphs import square_lattice
from tests.orchestrator.convergence.calibration import intervals, with_votes
from tests.orchestrator.convergence.stand_in_coordinator import run_chains
from tests.shared_data import shared_file

SEEDS = 100


def plain_graph(edges, population):
    ids = tuple(map(str, range(len(population))))
    return with_votes(Graph(ids, np.array(edges), np.array(population, float)))


@pytest.fixture(scope="module")
def calibration():
    return intervals(range(SEEDS), thin=10)


def is_calibrated(errors, half_widths):
    """Whether each column's coverage could be 95%, and all columns' together, at odds of 1,000 to 1."""
    covered = np.abs(errors) <= half_widths
    columns = covered.shape[1]
    each = min(stats.binomtest(int(hits), SEEDS, 0.95).pvalue for hits in covered.sum(axis=0))
    # A seed's columns are correlated, so the seed is the unit.
    together = stats.ttest_1samp(covered.mean(axis=1), 0.95).pvalue
    return each > 0.001 / columns and together > 0.001


def test_the_printed_intervals_cover_the_exact_means(calibration):
    errors, half_widths, _ = calibration
    assert is_calibrated(errors, half_widths)


def test_wrong_intervals_fail_that_calibration(calibration):
    errors, half_widths, as_if_independent = calibration
    assert not is_calibrated(errors, as_if_independent)
    assert not is_calibrated(errors, half_widths * 0.7)
    assert not is_calibrated(errors, half_widths * 1.5)


def test_a_graph_on_which_nothing_can_move_is_stuck():
    path = plain_graph([(v, v + 1) for v in range(7)], [1] * 8)
    ended = run_chains(path, ChainSpec(districts=2, pop_dev=0, election="x=dem,rep", seed=1), 10_000)
    assert (ended.verdict, ended.draws) == ("stuck", 1_024)
    assert ended.advice[0].startswith("No chain can move")


def test_chains_held_in_different_modes_are_not_converged():
    """A ring of three districts has four plans, and no move of two districts leads from one to another.

    A bridge joins the ring to a grid, in which the other districts move freely, so no chain is frozen.
    """
    ring = [(v, (v + 1) % 12) for v in range(12)]
    grid = (square_lattice(4).edges + 12).tolist()
    graph = plain_graph([*ring, *grid, (0, 12)], [1] * 28)
    spec = ChainSpec(districts=7, pop_dev=0, election="x=dem,rep", seed=1, thin=50, move="two-tree")
    ended = run_chains(graph, spec, 4_096, chains=8)
    assert min(chain.acceptance for chain in ended.chains) > 0.01
    assert (ended.verdict, ended.trend, ended.diagnostics.frozen_chains) == ("not_converged", "flat", ())
    assert ended.tv_max > 5 * ended.diagnostics.tv_floor


def test_north_carolina_at_gamma_1_with_no_compactness_is_not_converged():
    spec = ChainSpec(districts=14, gamma=1, election="pres=dem,rep", seed=1, warmup=10_000, thin=10)
    graph = read_graph(shared_file("data/graphs/NC_2020_vtd.json"), ReadOptions(pop_col="pop"), spec)
    ended = run_chains(graph, spec, 1_280)
    assert (ended.verdict, ended.next_step) == ("not_converged", "temper")
    assert min(point.rhat_max for point in ended.history) > 1.2
