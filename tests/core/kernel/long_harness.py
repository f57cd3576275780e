"""A harness for errors too small for `harness.py`: many millions of steps on a graph with few plans.

Draws are close together, so their noise is measured from batches. `benchmarks/exactness.py` runs it on every move and
pair of moves.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from cyclewalk.core.chain import Chain, DrawTaker
from cyclewalk.core.kernel.moves import tree_cycle
from cyclewalk.core.kernel.native import address_of, compiled
from cyclewalk.core.kernel.state import State
from cyclewalk.core.kernel.walk import walk
from cyclewalk.core.spec import ChainSpec
from tests.core.enumeration import exact_law
from tests.core.graphs import grid

_BATCHES, _THIN = 400, 5


def _tiny_map():
    """The 2 by 3 grid, with people, weights and counties that leave it no symmetry to hide an error."""
    plain = replace(grid(2, 3), population=np.array([1.0, 1, 3, 3, 1, 2]))
    weights = {"alpha": np.array([1, 1.6, 0.7, 1.2, 2, 0.8, 1.4]), "beta": np.array([1.5, 1, 0.6, 1, 0.9, 2, 1.1])}
    return replace(plain, columns={"county": np.array(list("aabaab"), object)}, edge_columns=weights)


TINY = {"graph": _tiny_map(), "districts": 3, "pop_dev": 0.5, "alpha_col": "alpha", "beta_col": "beta"}
TINY |= {"county_col": "county", "county_weight": 1.3}


@dataclass(frozen=True)
class Comparison:
    p_value: float  # of Hotelling's test on the shares of all plans
    worst_error: float  # in any one plan's probability
    noise: float  # the largest standard error of one


def compare(graph, steps, prepare=None, reaches_all=True, **settings):
    """Without `reaches_all`, the moves are held to the law on the most plans that they reach from any of 20 starts."""
    spec = ChainSpec(**{"seed": 1, "thin": _THIN, "warmup": 1_000, "inner_steps": 1, **settings})
    plans, probability = exact_law(graph, spec)
    known, chains = _cut_sets(graph, plans), [Chain(graph, spec, index) for index in range(1 if reaches_all else 20)]
    chain = max(chains, key=lambda one: reaches_all or len(set(_cut_sets(graph, one.advance(20_000).plans))))
    if prepare:
        prepare(chain)
    chain.advance(spec.warmup)
    taker, draws, shares = DrawTaker(chain.model), steps // (_BATCHES * _THIN), []
    for _ in range(_BATCHES):
        out = taker.make_room(draws)
        walk(chain.state, out, chain.steps + draws * _THIN, chain.steps + _THIN, _THIN)
        counts = np.bincount(_cut_sets(graph, out.plans.reshape(draws, -1)), minlength=1 << len(graph.edges))
        assert counts[known].sum() == draws, "an illegal plan was drawn"
        shares.append(counts[known] / draws)
    reached = np.any(shares, axis=0) | reaches_all
    assert reached.sum() > 1, "the case has too few plans to test anything"
    shares, probability = np.array(shares)[:, reached], probability[reached] / probability[reached].sum()
    errors, covariance = shares.mean(axis=0) - probability, np.cov(shares.T) / _BATCHES
    # The shares sum to 1, so the last says nothing more. A plan that is never drawn has no noise, and fails.
    free = len(errors) - 1
    distance = errors[:free] @ np.linalg.solve(covariance[:free, :free] + 1e-20 * np.eye(free), errors[:free])
    p = stats.f.sf(distance * (_BATCHES - free) / (free * (_BATCHES - 1)), free, _BATCHES - free)
    return Comparison(float(p), float(np.abs(errors).max()), float(np.sqrt(covariance.diagonal().max())))


def _cut_sets(graph, plans):
    """Each plan as a number, with a bit for each cut edge."""
    return sum((plans[:, u] != plans[:, v]) << np.int64(bit) for bit, (u, v) in enumerate(graph.edges))


@compiled
def _propose_and_keep_links(s: State) -> float:
    ratio = tree_cycle.propose(s)
    s.links.drawn = True
    return ratio


def keep_rejected_links(chain):
    """Plant the fault: `tree-cycle` leaves its links behind when it is rejected, for the next move to use."""
    (slot,) = [one for one in chain.state.plan_moves if one.propose == address_of(tree_cycle.propose)]
    slot.propose = address_of(_propose_and_keep_links)
