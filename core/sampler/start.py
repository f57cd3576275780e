"""Where a chain begins: its random stream, a plan that keeps every rule, and its forests."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core import feasibility
from cyclewalk.core.errors import InputError
from cyclewalk.core.graph import Ints
from cyclewalk.core.kernel.walk import Recorder, walk
from cyclewalk.core.sampler import walker
from cyclewalk.core.sampler.first_plans import PlanSearch, Progress, search_failure
from cyclewalk.core.sampler.model import Model, Search
from cyclewalk.core.sampler.tables import totals
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.base import Evaluator

# The stages of `walk_to_legal_plan`: the penalty on a broken constraint, the weight of an edge within a favoured
# region, and the weight of excursions.
_STAGES: tuple[tuple[float, float, float], ...] = (
    (0.5, 5, 0.05),
    (1, 20, 0.02),
    (2, 80, 0.01),
    (3, 300, 0.003),
    (4, 1_500, 0.001),
    (6, 10_000, 0.0001),
    (2, 100, 0.2),
    (4, 2_000, 0.03),
    (8, 100_000, 0.005),
    (20, 30, 0.0003),
)
_MOVES, _MOVES_PER_NODE = 20_000, 100  # in each stage
_MOST_MOVES, _MOST_MOVES_PER_NODE = 20_000_000, 200_000  # with excursions, the stages repeat up to these
# The settings that say which plans are legal.
RULES = {"districts", "pop_dev", "pop_min", "pop_max", "max_iso", "max_splits", "county_col", "constraint"}
RULES |= {"whole", "max_extra_pieces", "merge", "within", "freeze"}
# How many times a stage checks whether the plan is legal. An excursion stops at a legal plan, so it needs fewer.
_CHECKS, _CHECKS_ON_EXCURSION = 200, 10


def first_state(model: Model, index: int, progress: Progress) -> dict[str, NDArray[Any]]:
    """Return a snapshot of chain `index` before its first step."""
    graph, spec = model.graph, model.spec
    leader = index if spec.superchains is None else index % spec.superchains  # the chain whose plan this one takes
    rng = _stream(spec.seed, leader)
    if spec.start_col is not None:
        plan = feasibility.start_plan(graph, spec)
    else:
        plan = walk_to_legal_plan(model, PlanSearch(model, rng).find(progress), rng, progress)
    for energy in spec.energies:
        if not np.isfinite(Evaluator(energy, graph, spec.districts)(plan)):
            raise InputError(f"The energy {energy.recorded_as} is infinite or undefined for a chain's first plan.")
    rng = rng if leader == index else _stream(spec.seed, index)
    by_rung = [walker.first_snapshot(model, plan, rng) for _ in range(spec.rung_count)]
    return {**walker.join_rungs(by_rung), "swap_rng": walker.new_stream(rng)}


def walk_to_legal_plan(model: Model, plan: Ints, rng: np.random.Generator, progress: Progress) -> Ints:
    """Walk from a plan of connected districts to one that keeps every rule, or raise InputError.

    The stages mostly raise the penalty on broken rules. Few moves change the number of split regions, so the penalty
    is a weak guide, and edges inside favoured regions also get more weight. If the plan misses the population bounds,
    or the run takes excursions, the walk is one long excursion.
    """
    graph, bounds, districts = model.graph, model.bounds, model.spec.districts

    def excess(plan: Ints) -> int:
        return int(bounds.excess(bounds.by_district(plan, districts)).max())

    if not excess(plan) and not model.spec.constraints:
        return plan
    on_excursion = bool(excess(plan) or model.spec.excursions)
    moves, check_count, stages = _MOVES + _MOVES_PER_NODE * graph.nodes, _CHECKS, _STAGES
    if on_excursion:
        most_moves = min(_MOST_MOVES, _MOST_MOVES_PER_NODE * graph.nodes)
        check_count, stages = _CHECKS_ON_EXCURSION, _STAGES * max(1, most_moves // (moves * len(_STAGES)))
    steps_per_check = 1 if on_excursion else moves // check_count
    rules = ChainSpec.model_validate({**model.spec.model_dump(include=RULES), "inner_steps": 3})
    # By edge, the share of the favoured columns in which one region holds it.
    favoured = np.mean(model.regions.favoured >= 0, axis=0) if len(model.regions.favoured) else 0
    least_miss, best = (np.inf, np.inf), plan
    for stage, (penalty, edge_weight, excursion_weight) in enumerate(stages):
        spec = rules.model_copy(update={"excursions": excursion_weight if on_excursion else 0.0})
        search = Search(np.full(len(graph.edges), float(edge_weight)) ** favoured, max(bounds.max_excess, excess(plan)))
        guide = Model(graph, spec, model.position, search)
        s = walker.restore(guide, walker.first_snapshot(guide, plan, rng))
        s.penalty, s.longest_excursion = penalty, moves // check_count
        # An excursion's few walks are long, so the plan is checked after the last one too.
        for check in range(check_count + 1 if on_excursion else check_count):
            plan = s.forest.district[model.position].astype(np.int64)
            miss = totals(s.terms)[1], excess(plan)  # of the constraints, and of the bounds
            if not any(miss):
                progress(1.0)
                return plan
            if miss < least_miss:
                least_miss, best = miss, plan
            if check < check_count:
                progress((stage + check / check_count) / len(stages))
                until, stage_end, no_draws = (check + 1) * steps_per_check, check_count * steps_per_check, 0
                walk(s, Recorder(), until, stage_end, no_draws)
    misses = [(rule, Evaluator(rule, graph, districts)(best)) for rule in model.spec.constraints]
    broken = [f"it breaks the rule that {rule.describe()}, by {miss:.4g}" for rule, miss in misses if miss]
    raise InputError(search_failure(model, best, broken))


def _stream(seed: int | None, index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
