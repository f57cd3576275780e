"""The length of a search's rounds, and the rule that stops a run's searches. `costs` are by (round, search, goal)."""

import numpy as np

from cyclewalk.core.feasibility import free_units_and_districts
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.search.objective import best_of
from cyclewalk.core.spec import ChainSpec

_STEPS_A_UNIT, _LEAST_ROUND = 256, 64_000  # a round's steps for each unit that can move, and its least steps in all
_FEWEST_ROUNDS = 16
_ROUNDS_BEYOND_KEPT = 8  # a search adds at most one plan a round, so more plans need more rounds
_QUIET_SHARE = 1 / 3  # the last third of the rounds must bring no improvement
_SMALL_GAIN = 0.01  # an improvement of less than this share of a cost does not count
_STEPS_IF_APART, _ROUNDS_IF_APART = 2**24, 32  # each search's least length, unless all have reached the same best costs


def with_rounds(graph: Graph, spec: ChainSpec, steps: int | None) -> ChainSpec:
    """Fill in the seed, and the steps in a round as `thin`. `steps` is the search's length or limit, if it has one."""
    units, _ = free_units_and_districts(graph, spec)
    default = max(_LEAST_ROUND, round(_STEPS_A_UNIT * units, -4))
    if steps is not None:
        default = min(default, max(steps // _FEWEST_ROUNDS, 1))
    return spec.model_copy(update={"seed": spec.resolved(graph.nodes).seed, "warmup": 0, "thin": spec.thin or default})


def has_settled(costs: Floats, kept: int, round_steps: int) -> bool:
    """Whether the searches have stopped improving. `kept` is the number of plans worth keeping that they have."""
    rounds, searches = costs.shape[:2]
    if rounds < max(_FEWEST_ROUNDS, kept + _ROUNDS_BEYOND_KEPT):
        return False
    if last_gain(costs, _SMALL_GAIN) > (1 - _QUIET_SHARE) * rounds:
        return False
    agreed = searches > 1 and (costs == best_of(costs)).all(axis=2).any(axis=0).all()  # each has reached the best
    return bool(agreed) or (rounds >= _ROUNDS_IF_APART and rounds * round_steps >= _STEPS_IF_APART)


def last_gain(costs: Floats, tolerance: float = 0.0) -> int:
    """Return the first round, counting from 1, whose costs matched the best to within the fraction `tolerance`."""
    best = best_of(costs)
    is_near = (costs <= best + tolerance * np.abs(np.nan_to_num(best))).all(axis=2)  # avoids 0 * inf
    return int(np.nonzero(is_near)[0][0]) + 1
