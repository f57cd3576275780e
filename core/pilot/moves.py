"""Fitting the moves and the excursions to a map, from what a trial chain has counted."""

import math
import statistics

import numpy as np

from cyclewalk.core.chain import Chain
from cyclewalk.core.diagnostics.cuts import unmoved_districts
from cyclewalk.core.draws import LONGEST_EXCURSION, move_counter
from cyclewalk.core.errors import InputError
from cyclewalk.core.feasibility import is_small
from cyclewalk.core.graph import Graph
from cyclewalk.core.legality import fixed_units
from cyclewalk.core.pilot.thinning import TRIAL_CHAIN, trial_settings
from cyclewalk.core.sampler.tables import move_counts, set_moves
from cyclewalk.core.sampler.walker import set_excursions
from cyclewalk.core.spec import ChainSpec

_FIRST_WEIGHT, _MOST_WEIGHT = 0.03, 0.5  # of excursions
# On Iowa's counties, excursions are the faster way once the plain walk changes the plan in under 4% of its steps.
_LEAST_ACCEPTANCE = 0.05
_PLAIN_DRAWS = 200  # the length of the trial with no excursions
_EXCURSION_MOVES_PER_STEP = 4  # the tuning goal; the speed is about the same from 2 to 30
_ROUNDS = (*[4_000] * 6, 16_000, *[50_000] * 4)  # the length of each round of tuning the weight, in moves
_ROUNDS_AVERAGED = 4
_CHECKED_STEPS, _MOST_MOVES_PER_STEP = 2_000, 1_000  # for `check_given_excursions`
_LARGEST_CHANGE = 16  # the largest factor by which one round tries to change the number of excursion moves

# How often each move changes the plan, on a state's precincts at 0.5%.
_USUAL_ACCEPTANCE = {"two-tree": 0.13, "k-tree": 0.1, "region-loop": 0.15, "flip": 0.04}
_LEAST_SCALE = 0.1  # a move keeps this share of its weight, since some plans may need that move


def with_tried_excursions(graph: Graph, spec: ChainSpec) -> ChainSpec:
    """Add excursions to a resolved `spec`, at a tuned weight, if the map is small or the plain walk seldom moves."""
    plain = trial_settings(graph, spec)
    trial = Chain(graph, plain.model_copy(update={"excursions": _FIRST_WEIGHT}), TRIAL_CHAIN)
    if not is_small(graph, spec) and _moves_freely(Chain(graph, plain, snapshot=trial.snapshot())):
        return spec
    return spec.model_copy(update={"excursions": float(f"{_tuned_weight(trial):.2g}")})


def check_given_excursions(graph: Graph, spec: ChainSpec) -> None:
    """Refuse the user's excursion weight if a run would spend nearly all its time among illegal plans."""
    trial = Chain(graph, trial_settings(graph, spec), TRIAL_CHAIN)
    while trial.steps < _CHECKED_STEPS:
        trial.advance(1)
        if (moves := trial.state.ledger.excursion_moves) > _CHECKED_STEPS * _MOST_MOVES_PER_STEP:
            raise InputError(
                f"With --excursions {spec.excursions:g} the walk gets lost among illegal plans: in a trial, "
                f"{trial.steps:,} steps took {moves:,} moves. Give a much smaller weight."
            )


def with_tried_moves(trial: Chain, spec: ChainSpec, keep_inner_steps: bool) -> ChainSpec:
    """Give fewer steps to the moves that seldom succeed on this map, and scale the 1-tree moves to match.

    The trial chain is switched to the new mixture too.
    """
    counts, weights = trial.counters(), {}
    for name, weight in spec.move.items():
        acceptance = counts[move_counter(name, "accepted")] / max(counts[move_counter(name, "steps")], 1)
        weights[name] = weight * min(max(math.sqrt(acceptance / _USUAL_ACCEPTANCE[name]), _LEAST_SCALE), 1)
    shares = {name: float(f"{weight / sum(weights.values()):.2g}") for name, weight in weights.items()}
    spec = spec.model_copy(update={"move": shares})
    if not keep_inner_steps:
        # 1-tree moves help only the steps that close a cycle. A flip does not, nor a step with no edges to add.
        found_joints = 1 - counts["short_boundary"] / (counts["steps"] - counts[move_counter("flip", "steps")])
        cycles_per_step = (1 - shares["flip"]) * found_joints
        inner_steps = math.ceil(spec.tree_moves_per_cycle(trial.model.graph.nodes) * cycles_per_step)
        spec = spec.model_copy(update={"inner_steps": max(inner_steps, 1)})
    set_moves(trial.state, spec, move_counts(trial.state))
    return spec


def _moves_freely(chain: Chain) -> bool:
    """Whether a walk with no excursions often changes the plan, and changes every district that is not fixed."""
    graph, spec, first = chain.model.graph, chain.model.spec, chain.plan()
    assert spec.thin is not None
    draws = []
    while chain.draws < _PLAIN_DRAWS:
        draws.append(chain.advance(spec.thin).plans)
    if chain.counters()["accepted"] < _LEAST_ACCEPTANCE * chain.steps:
        return False
    return not len(unmoved_districts(first, [np.concatenate(draws)], graph.edges, ~fixed_units(graph, spec)))


def _tuned_weight(trial: Chain) -> float:
    """Find the weight at which excursions add `_EXCURSION_MOVES_PER_STEP` moves to the average step."""
    s, weight, tried = trial.state, _FIRST_WEIGHT, []
    for moves in _ROUNDS:
        set_excursions(s, weight)
        s.longest_excursion = min(moves, LONGEST_EXCURSION)
        steps_before, extra_before, steps, extra = trial.steps, s.ledger.excursion_moves, 0, 0
        while steps + extra < moves:
            trial.advance(1 + min(steps, moves // 100))  # start with few steps, since each may be a long excursion
            steps, extra = trial.steps - steps_before, s.ledger.excursion_moves - extra_before
        factor = np.clip(_EXCURSION_MOVES_PER_STEP * steps / (extra + 1), 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        # Take the square root, since excursion moves can grow faster than in proportion to the weight.
        weight = min(weight * float(factor) ** 0.5, _MOST_WEIGHT)
        tried.append(weight)
    # A few long excursions make up most of a round, so average several rounds.
    return statistics.geometric_mean(tried[-_ROUNDS_AVERAGED:])
