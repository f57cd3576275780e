"""`Search` looks for the best plans by simulated annealing. A chain actor drives it as it would a `Chain`.

A search is a series of *rounds*. Each works on one goal, and returns the best new plan that it met. A round has `LEGS`
*legs*, and the goal's weight rises from leg to leg: a low weight is *hot*, and a high one is *cold*. A *fresh* round
first *melts* the plan, by walking with no weights. Any other round starts from the best plan, at a middling weight.

Goals of higher priority are *held* at the best costs so far: their weights rise while the walk misses those costs, and
fall while it keeps them. A goal with no guide is sought by short bursts (Cannon, Goldbloom-Helzner, Gupta, Matthews and
Suwal), which grow greedier as its weight rises.

All tuning reads counts and scores, never a clock, so the plans are a function of the settings and the search's index.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.chain import counters_of, proposals_of
from cyclewalk.core.draws import Draws
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.kernel.compiling import compile_kernels
from cyclewalk.core.sampler import walker
from cyclewalk.core.sampler.first_plans import Progress
from cyclewalk.core.scoring import score
from cyclewalk.core.search.objective import Objective, Plans, best_first, best_of, is_apart, worth_keeping
from cyclewalk.core.search.walk import GuidedWalk
from cyclewalk.core.spec import ChainSpec

LEGS = 64  # in a round
_MELTING = 2  # the legs for which a fresh round melts the plan
_LOOKS = 8  # measurements of the goal's energy in a leg
# A goal's spread is the standard deviation of its energy. Its weight runs from _HOTTEST to _FIRST_COLDEST, each divided
# by the spread while melted. Later rounds move the coldest weight, but keep it _LEAST_RANGE times the hottest or more.
_HOTTEST, _FIRST_COLDEST, _LEAST_RANGE = 0.3, 200.0, 16.0
_MOST_RANGE = 8e6  # the greatest ratio of a goal's coldest weight to its hottest
_MOST_HOLDING = 200.0  # holding an earlier goal raises its weight to at most this many times its coldest
_FROZEN = 0.02  # a leg is frozen if its weight times its spread is below this
_FROZEN_SHARE = 0.1  # the share of a round's legs that should be frozen
_REHEATING = (0.1, 0.6)  # a round that is not fresh begins in this part of the way from hottest to coldest, in logs
_LAST_GOAL_ROUNDS = 7  # after this many on the last goal, the earlier goals are tried again
_HELD_SHARE = 0.3  # an earlier goal is held if this share of a leg's plans keep its best value
_HOLDING_LEGS = 40  # an earlier goal's weight takes this many legs to go from hottest to coldest
# Each pair is (the mean excursion moves per step to aim for, the most moves in one excursion). Rounds take the pairs in
# turn, because groups of legal plans that lie far apart are joined only by long excursions.
_EXCURSION_MOVES = ((10, 2_000), (100, 20_000), (1_000, 20_000))
_EXCURSION_WEIGHTS = (1e-7, 0.3)  # the limits of the excursions' weight
_BURST = 10  # plans in a short burst


@dataclass
class _Memory:
    """A search's state, apart from its walk. A snapshot holds only arrays, so a single number is an array of one."""

    legs: NDArray[np.int64]  # taken so far, in all rounds
    goal: NDArray[np.int64]  # the index of the goal that this round works on
    rounds_on_goal: NDArray[np.int64]  # since the search last turned to that goal
    excursions: Floats  # the present weight of excursions; 0 if there are none
    hottest: Floats  # by goal, its lowest weight; 0 until a round has worked on it
    coldest: Floats  # by goal, the weight at which its rounds end
    weights: Floats  # by goal, for the next leg
    spreads: Floats  # a row for each measured leg of this round: the goal's weight, and its spread
    kept: Plans  # the plans worth keeping from earlier rounds, best first
    kept_costs: Floats  # (plan, goal)
    met: Plans  # this round's candidates: each leg's best plan, and its last
    met_costs: Floats  # (plan, goal)


class Search:
    """One of a run's searches. It has the methods of a `Chain`, and each of its rounds is one draw."""

    def __init__(
        self,
        graph: Graph,
        spec: ChainSpec,
        objective: Objective,
        index: int = 0,
        snapshot: walker.Snapshot | None = None,
        progress: Progress | None = None,
    ) -> None:
        if spec.seed is None or spec.thin is None:
            raise ValueError("a search needs resolved settings: see `with_rounds`")
        compile_kernels()
        self._graph, self._spec, self._objective, self._index = graph, spec, objective, index
        self._round_steps, self._seed = spec.thin, spec.seed
        self._walk = GuidedWalk(graph, spec, objective.goals, index, snapshot, progress or (lambda _: None))
        if snapshot is None:
            self._memory = self._first_memory()
        else:
            self._memory = _Memory(*(snapshot[f"search_{field.name}"].copy() for field in fields(_Memory)))

    def _first_memory(self) -> _Memory:
        plans, goals = self._walk.plan()[None], len(self._objective.goals)
        costs = self._objective.costs(plans)
        return _Memory(
            legs=np.zeros(1, np.int64),
            goal=np.zeros(1, np.int64),
            rounds_on_goal=np.zeros(1, np.int64),
            hottest=np.zeros(goals),
            coldest=np.zeros(goals),
            weights=np.zeros(goals),
            excursions=np.array([self._walk.model.spec.excursions]),
            spreads=np.zeros((0, 2)),
            kept=plans[:0],
            kept_costs=costs[:0],
            met=plans,
            met_costs=costs,
        )

    @property
    def steps(self) -> int:
        """The steps allotted to the legs so far. Unlike in a sampler, each move of an excursion uses up a step."""
        return int(self._memory.legs[0]) * self._round_steps // LEGS

    @property
    def draws(self) -> int:
        return int(self._memory.legs[0]) // LEGS

    def advance(self, steps: int, max_draws: int | None = None, threads: int = 1) -> Draws:
        """Take whole legs until `steps` more steps are done, or until the search has `max_draws` rounds in all."""
        last_step, first_draw, round_plans = self.steps + steps, self.draws, [self._memory.kept[:0]]
        while self.steps < last_step and self.draws != max_draws:
            self._take_leg()
            if self._memory.legs[0] % LEGS == 0:
                round_plans.append(self._end_round()[None])
        plans = np.concatenate(round_plans)
        values = score(self._graph, self._spec.target, self._spec.recording, plans) if len(plans) else np.empty((0, 0))
        return Draws(first_draw, values, plans)

    def plan(self) -> NDArray[Any]:
        return self._walk.plan()

    def counters(self) -> dict[str, int]:
        return counters_of(self._walk.state, self._walk.model.spec) | {"steps": self.steps}

    def proposals(self) -> dict[str, NDArray[np.int64]]:
        return proposals_of(self._walk.state)

    def tempering(self) -> None:
        return None

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return self._walk.snapshot() | {f"search_{name}": array.copy() for name, array in vars(self._memory).items()}

    @property
    def _is_fresh(self) -> bool:
        """Whether this round melts the plan first. The others only reheat the search's best plan."""
        memory = self._memory
        return memory.goal[0] < self._objective.last_active_goal or memory.rounds_on_goal[0] % 2 == 0

    def _take_leg(self) -> None:
        """Walk one leg, record its best and last plans and its spread, and set the next leg's weights."""
        memory, goals = self._memory, self._objective.goals
        goal, leg = int(memory.goal[0]), int(memory.legs[0]) % LEGS
        rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(self._index, 1, int(memory.legs[0]))))
        if leg == 0:
            self._begin_round(goal, rng)
        melting = self._is_fresh and leg < _MELTING
        if self._is_fresh and leg == _MELTING:
            self._begin_cooling(goal)
        # Aim at the best costs so far. If this round's goal counts districts, the 1 asks for one more district.
        aims = best_of(np.concatenate([memory.kept_costs[:1], memory.met_costs]))
        aims[goal] = max(aims[goal] - 1, goals[goal].least)
        self._walk.set_weights(memory.weights, aims)
        memory.legs += 1
        end = self.steps  # where this leg ends
        if self._walk.proposals >= end and not melting:  # a long excursion has used this leg up
            self._cool(goal, legs_left=LEGS - 1 - leg, costs=None, aims=aims)
            return
        with self._tuned_excursions():
            if melting or all(sought.guide for sought in goals[: goal + 1]):
                plans, costs, energies = self._walk_until(end, goal, fewest_looks=_LOOKS if melting else 0)
            else:
                plans, costs, energies = self._bursts(end, goal, memory.weights[goal], aims, rng)
        chosen = [best_first(costs)[0], -1]
        memory.met = np.concatenate([memory.met, plans[chosen]])
        memory.met_costs = np.concatenate([memory.met_costs, costs[chosen]])
        if len(energies := energies[np.isfinite(energies)]) >= _LOOKS // 2:
            memory.spreads = np.vstack([memory.spreads, [memory.weights[goal], energies.std()]])
        if not melting:
            self._cool(goal, legs_left=LEGS - 1 - leg, costs=costs, aims=aims)

    def _begin_round(self, goal: int, rng: np.random.Generator) -> None:
        memory = self._memory
        memory.weights[:] = 0
        if not self._is_fresh:
            self._walk.jump_to(memory.kept[0], rng)
            hottest, coldest = memory.hottest[goal], memory.coldest[goal]
            memory.weights[:goal] = memory.coldest[:goal]
            memory.weights[goal] = hottest * (coldest / hottest) ** rng.uniform(*_REHEATING)

    def _begin_cooling(self, goal: int) -> None:
        """After melting, give the goals their hottest weights. This goal's comes from its widest melted spread yet."""
        memory, spread = self._memory, self._memory.spreads[:, 1].max(initial=0)
        if not memory.hottest[goal]:
            memory.hottest[goal], memory.coldest[goal] = np.array([_HOTTEST, _FIRST_COLDEST]) / (spread or 1)
        elif spread:
            memory.hottest[goal] = min(memory.hottest[goal], _HOTTEST / spread)
        memory.weights[: goal + 1] = memory.hottest[: goal + 1]

    def _cool(self, goal: int, legs_left: int, costs: Floats | None, aims: Floats) -> None:
        """Set the next leg's weights. `costs` are those of this leg's plans, or None if the leg was skipped."""
        memory, weights = self._memory, self._memory.weights
        hottest, coldest = memory.hottest[:goal], memory.coldest[:goal]
        if costs is not None:
            is_held = (costs[:, :goal] <= aims[:goal]).mean(axis=0) >= _HELD_SHARE
            factor = (coldest / hottest) ** (np.where(is_held, -1, 1) / _HOLDING_LEGS)
            weights[:goal] = np.clip(weights[:goal] * factor, hottest, coldest * _MOST_HOLDING)
        # Once the round has met the earlier goals' aims, raise all weights so that this goal's ends at its coldest.
        if legs_left and (memory.met_costs[:, :goal] <= aims[:goal]).all(axis=1).any():
            weights *= (memory.coldest[goal] / weights[goal]) ** (1 / legs_left)

    @contextmanager
    def _tuned_excursions(self) -> Iterator[None]:
        """Allow excursions during the `with` block, then adjust their weight towards the aim in `_EXCURSION_MOVES`."""
        weight, ledger = self._memory.excursions, self._walk.state.ledger
        aim, longest = _EXCURSION_MOVES[self.draws % len(_EXCURSION_MOVES)]
        steps_before, moves_before = ledger.steps, ledger.excursion_moves
        if weight[0]:
            self._walk.allow_excursions(weight[0], longest)
        yield
        if weight[0]:
            aim_over_actual = aim * (ledger.steps - steps_before) / (ledger.excursion_moves - moves_before + 1)
            weight[:] = np.clip(weight * np.clip(aim_over_actual, 0.1, 2) ** 0.5, *_EXCURSION_WEIGHTS)

    def _walk_until(self, end: int, goal: int, fewest_looks: int) -> tuple[Plans, Floats, Floats]:
        """Walk to step `end`, and measure the goal's energy at least `fewest_looks` times.

        Return plans from along the way, their costs, and the energies. For a goal with no guide, its costs stand in.
        """
        walk, began = self._walk, self._walk.proposals
        # Scoring a plan takes about as long as `nodes / 100` plain steps, so plans are taken further apart than that.
        # With excursions a step is many moves, so fewer steps do.
        spacing = max(1, self._graph.nodes // (100 if self._memory.excursions[0] else 16))
        batches: list[Plans] = []
        energies, count = [], 1
        while walk.proposals < end or len(batches) < fewest_looks:
            batches.append(walk.take(count, spacing))
            energies.append(walk.energy(goal))
            # Size the next batch to last until the next look, at the rate so far, but do not let it grow too fast.
            plans_so_far = sum(map(len, batches))
            steps_to_look = min(end - walk.proposals, self._round_steps // LEGS // _LOOKS)
            count = max(1, min(4 * plans_so_far, plans_so_far * steps_to_look // (walk.proposals - began)))
        plans = np.concatenate(batches)
        costs = self._objective.costs(plans)
        return plans, costs, np.array(energies) if self._objective.goals[goal].guide else costs[:, goal]

    def _bursts(
        self, end: int, goal: int, weight: float, aims: Floats, rng: np.random.Generator
    ) -> tuple[Plans, Floats, Floats]:
        """Take short bursts to step `end`. Each starts from the best plan of the one before, judged with random noise.

        Return every plan that was met, their costs, and the goal's cost after each burst.
        """
        walk, goals, spacing = self._walk, self._objective.goals, max(10, self._graph.nodes // 200)
        spacing = 1 if self._memory.excursions[0] else spacing
        # The kernel has already weighed the goals that have guides, so only the others decide.
        judged = [index for index in range(goal + 1) if goals[index].guide is None]
        floor = np.append(aims[:goal], -math.inf)[judged]  # an earlier goal gets no credit for beating its aim
        plans = [walk.plan()[None]]
        costs = [self._objective.costs(plans[0])]
        start_costs = [costs[0][0]]  # the costs of the plan at which each burst starts
        while walk.proposals < end:
            walk.mark()
            plans.append(walk.take(_BURST, spacing))
            costs.append(self._objective.costs(plans[-1]))
            choices = np.vstack([start_costs[-1], costs[-1]])  # row 0 is the burst's start, and row `_BURST` is its end
            noise = np.outer(rng.gumbel(size=len(choices)) / weight, np.equal(judged, goal))
            # Among equal plans take the latest, so that the walk can cross a plateau.
            noisy_costs = np.maximum(choices[:, judged], floor) - noise
            best = _BURST - int(best_first(noisy_costs[::-1])[0])
            if best < _BURST:  # go back to the chosen plan, by replaying the burst up to it
                walk.rewind()
            if 0 < best < _BURST:
                walk.take(1, best * spacing)
            start_costs.append(choices[best])
        return np.concatenate(plans), np.concatenate(costs), np.array(start_costs)[:, goal]

    def _end_round(self) -> NDArray[Any]:
        """Update the kept plans, the coldest weight and the goal. Return the round's best new plan, else its best."""
        memory, goal = self._memory, int(self._memory.goal[0])
        if not len(memory.met):  # a long excursion used up every leg
            return memory.kept[0]
        order = best_first(memory.met_costs)
        if memory.met_costs[order[0], goal] > self._objective.goals[goal].least:  # else its weight did nothing
            self._learn_coldest(goal)
        improved = not len(memory.kept) or (
            tuple(memory.met_costs[order[0], : goal + 1]) < tuple(memory.kept_costs[0, : goal + 1])
        )
        chosen = next((index for index in order if self._is_new(index)), order[0])
        plan = memory.met[chosen]
        plans = np.concatenate([memory.kept, plan[None]])
        costs = np.concatenate([memory.kept_costs, memory.met_costs[[chosen]]])
        kept = worth_keeping(self._graph, self._objective, plans, costs)
        memory.kept, memory.kept_costs = plans[kept], costs[kept]
        memory.met, memory.met_costs = memory.met[:0], memory.met_costs[:0]
        memory.spreads = memory.spreads[:0]
        self._choose_goal(goal, improved)
        return plan

    def _learn_coldest(self, goal: int) -> None:
        """Move the goal's coldest weight so that the walk would have frozen just before the end of this round."""
        memory = self._memory
        (weights, spreads), hottest, coldest = memory.spreads.T, memory.hottest[goal], memory.coldest[goal]
        # Weight times spread is small at the hottest weights too, so only the colder half of the legs is tested.
        cold = weights > math.sqrt(hottest * coldest)
        if cold.any():
            frozen = np.mean(weights[cold] * spreads[cold] < _FROZEN) / 2  # as a share of all the legs
            new_range = (coldest / hottest) ** (1 + (_FROZEN_SHARE - frozen) / 2)
            memory.coldest[goal] = hottest * np.clip(new_range, _LEAST_RANGE, _MOST_RANGE)

    def _is_new(self, index: int) -> bool:
        """Whether plan `index` of `met` differs by `min_difference` from every kept plan that is at least as good."""
        memory = self._memory
        as_good = [tuple(costs) <= tuple(memory.met_costs[index]) for costs in memory.kept_costs]
        return is_apart(self._graph, self._objective, memory.met[index], memory.kept[np.array(as_good, bool)])

    def _choose_goal(self, goal: int, improved: bool) -> None:
        """Stay with a goal while it improves, and then move to the next. After the last, try the first again."""
        memory, goals = self._memory, self._objective.goals
        last = self._objective.last_active_goal
        # A goal is open if it could improve, or has not yet had the round that finds the weights to hold it.
        is_open = (memory.kept_costs[0] > [sought.least for sought in goals]) | (memory.hottest == 0)
        open_goals = np.flatnonzero(is_open[: last + 1]).tolist() or [last]
        memory.rounds_on_goal += 1
        patience = _LAST_GOAL_ROUNDS if goal == open_goals[-1] else 1
        if goal not in open_goals or not (improved or memory.rounds_on_goal[0] < patience):
            memory.goal[0] = next((index for index in open_goals if index > goal), open_goals[0])
            memory.rounds_on_goal[0] = 0
