"""Fitting the moves for whole regions to a map, from what a trial chain has counted."""

import math

from cyclewalk.core.chain import Chain
from cyclewalk.core.records import move_counter
from cyclewalk.core.sampler.mixture import move_counts, set_moves
from cyclewalk.core.spec import ChainSpec

# How often each move changes the plan, on a state's precincts at 0.5%.
_USUAL_ACCEPTANCE = {"two-tree": 0.13, "k-tree": 0.1, "region-loop": 0.15, "flip": 0.04}
_LEAST_KEPT = 0.1  # of a move's usual weight: the plans that only it can reach must stay within reach


def with_tried_moves(trial: Chain, spec: ChainSpec, keep_inner_steps: bool) -> ChainSpec:
    """Give fewer steps to the moves that seldom succeed on this map, and 1-tree moves only for steps that use them.

    The trial goes on with these choices.
    """
    counts, weights = trial.counters(), {}
    for name, weight in spec.move.items():
        acceptance = counts[move_counter(name, "accepted")] / max(counts[move_counter(name, "steps")], 1)
        weights[name] = weight * min(max(math.sqrt(acceptance / _USUAL_ACCEPTANCE[name]), _LEAST_KEPT), 1)
    shares = {name: float(f"{weight / sum(weights.values()):.2g}") for name, weight in weights.items()}
    spec = spec.model_copy(update={"move": shares})
    if not keep_inner_steps:
        # A flip closes no cycle, and nor does a step that finds no joints.
        found_joints = 1 - counts["short_boundary"] / (counts["steps"] - counts[move_counter("flip", "steps")])
        cycles_a_step = (1 - shares["flip"]) * found_joints
        inner_steps = math.ceil(spec.tree_moves_a_cycle(trial.model.graph.nodes) * cycles_a_step)
        spec = spec.model_copy(update={"inner_steps": max(inner_steps, 1)})
    set_moves(trial.state, spec, move_counts(trial.state))
    return spec
