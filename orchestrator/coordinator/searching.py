"""What the coordinator does differently for `cyclewalk search`: its settings, its chains, and the rule that stops it.

Each chain anneals independently, in rounds. A round cools once and saves one plan, which is stored as a draw, so a
count of draws is also a count of rounds. A plan has a cost for each goal, and lower is better.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cyclewalk.chain_actor.store.kept import DrawIds
from cyclewalk.chain_actor.store.manifest import Manifest, Source
from cyclewalk.chain_actor.store.sessions import Ending
from cyclewalk.core import feasibility
from cyclewalk.core.errors import InputError, some
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.search.objective import best_of, differences, worth_keeping
from cyclewalk.core.search.stopping import has_settled, last_gain
from cyclewalk.core.settings import flag_of
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.analysis.goals import Goals
from cyclewalk.orchestrator.convergence.check import CheckResult
from cyclewalk.orchestrator.coordinator.monitor import Monitor
from cyclewalk.orchestrator.monitoring.progress import GoalProgress, KeptPlan, Progress, SearchProgress
from cyclewalk.orchestrator.settings.config import RunConfig
from cyclewalk.orchestrator.settings.search import SAMPLING_KEYS, SearchOptions


def as_search(graph: Graph, config: RunConfig, options: SearchOptions) -> tuple[RunConfig, Source]:
    """Check a search's goals, and reset the settings that it ignores. Return the config and the store's `Source`."""
    spec, defaults = config.chain, ChainSpec(districts=2)  # `districts` is required, and any number will do
    if "tree_diameter" in spec.record:
        raise InputError("tree_diameter belongs to a sampler's trees, so a search cannot record it.")
    resets = {key: getattr(defaults, key) for key in SAMPLING_KEYS if getattr(spec, key) != getattr(defaults, key)}
    spec = spec.model_copy(update=resets)
    feasibility.check(graph, spec)
    last = Goals(graph, spec, options).objective.last_active_goal
    ignored = [*map(flag_of, resets), *(f"the weight on {term.recorded_as}" for term in spec.energies if term.weight)]
    notes = []
    if ignored:
        notes.append(f"A search follows only its goals and the hard rules, so it ignores {some(ignored, 20)}.")
    if later_goals := options.goal[last + 1 :]:
        notes.append(
            f"The search will not work on {some(list(map(repr, later_goals)))}, which can only break ties. Change the "
            f"order of the goals, or add a bound to '{options.goal[last]}'."
        )
    source = Source("search", keeps_rules=True, details=options.model_dump(mode="json"), chooses=True)
    return replace(config, chain=spec, notes=(*config.notes, *notes)), source


def _goals_of(graph: Graph, manifest: Manifest) -> Goals:
    assert manifest.source is not None
    return Goals(graph, manifest.spec, SearchOptions(**manifest.source.details))


def new_search(graph: Graph, manifest: Manifest, index: int, **start: Any) -> Any:
    """Make the search's chain number `index`. Actors call this, with `snapshot` and `progress` in `start`."""
    from cyclewalk.core.search.annealing import Search  # the coordinator needs no Numba

    return Search(graph, manifest.spec, _goals_of(graph, manifest).objective, index, **start)


class SearchMonitor(Monitor):
    """Judges each round's plans by the goals. The stop rule sees only the rounds that every chain has committed."""

    new_chain = staticmethod(new_search)

    def __init__(self, manifest: Manifest, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._manifest = manifest
        self._load_graph, self._read_plans = options["plans"]
        previous: Progress | None = options["previous"]
        self._last_tested = previous.tested_draws if previous else 0
        self._settled_at: int | None = None  # the count of rounds at which the search had stopped improving
        self._costs: Floats = np.zeros((0, len(self._chains), len(self._goals.written)))  # (round, chain, goal)
        self._plans: list[Any] = []  # the plan of round r and chain c is at r * chains + c
        self._summary = previous.search if previous and previous.search else self._summarise(0)
        # The (chain, round) of each kept plan. A resume starts with None, which leaves the store's kept plans alone.
        self._kept: DrawIds | None = None if previous else []

    @cached_property
    def _goals(self) -> Goals:
        return _goals_of(self._load_graph(), self._manifest)

    @property
    def stop_at(self) -> int | None:
        return self._settled_at

    @property
    def kept(self) -> DrawIds | None:
        return self._kept

    def next_check(self, draws: int) -> int:
        # Step through the schedule from 0, so that the counts tested depend on neither timing nor resumes.
        rounds = 0
        while rounds <= draws:
            rounds += 1 + rounds // 32  # every round at first, and then after each 3% more
        return rounds

    def check_committed(self, draws: int) -> None:
        with self._check_lock:
            self._read_rounds(draws)
            while (rounds := self.next_check(self._last_tested)) <= draws and self._settled_at is None:
                if self._steps is None and self._has_settled(rounds):
                    self._settled_at = rounds  # not marked as tested, so that a resume would stop here too
                else:
                    self._last_tested = rounds
            self._set_summary(self._summarise(self._settled_at or draws))

    def ending(self, progress: Progress) -> Ending:
        """A search ended at its "limit" if the advice is to search for longer."""
        return "limit" if progress.next_step == "resume" else "finished"

    def _conclude(self, draws: int) -> None:
        self._read_rounds(draws)
        self._set_summary(self._summarise(draws).model_copy(update={"settled": self._has_settled(draws)}))

    def _has_settled(self, rounds: int) -> bool:
        return has_settled(self._costs[:rounds], len(self._summarise(rounds).kept), self._thin)

    def _set_summary(self, summary: SearchProgress) -> None:
        self._summary, self._kept = summary, [(plan.chain, plan.round) for plan in summary.kept]

    def _judged(self, record: Progress, findings: CheckResult) -> Progress:
        verdict = "unknown" if record.state == "finished" else "pending"
        return record.model_copy(
            update={"verdict": verdict, "search": self._summary, "tested_draws": self._last_tested}
        )

    def _read_rounds(self, rounds: int) -> None:
        """Extend `_plans` and `_costs` from the store, to cover the first `rounds` rounds."""
        if len(new := np.arange(len(self._costs), rounds)):
            plans = [np.concatenate(list(self._read_plans(chain, new))) for chain in range(len(self._chains))]
            self._costs = np.concatenate([self._costs, np.stack(list(map(self._goals.costs, plans)), axis=1)])
            self._plans += [plan for of_round in zip(*plans, strict=True) for plan in of_round]

    def _summarise(self, rounds: int) -> SearchProgress:
        """Choose the plans to keep from the first `rounds` rounds, and describe how well they meet the goals."""
        goals, chains = self._goals, len(self._chains)
        described = [
            GoalProgress(goal=str(written), score=written.measure, title=title, is_share=quantity.is_share)
            for written, title, quantity in zip(goals.written, goals.titles, goals.quantities, strict=True)
        ]
        if not rounds:
            return SearchProgress(goals=tuple(described))
        costs = self._costs[:rounds].reshape(rounds * chains, -1)
        plans, best = np.array(self._plans[: len(costs)]), best_of(costs)
        bounds = np.array([np.inf if goal.enough is None else goal.enough_cost for goal in goals.written])
        chosen = worth_keeping(goals.graph, goals.objective, plans, costs)
        # A goal may have a bound, as in "maximize SCORE>=2". A kept plan must meet each one that the best plan meets.
        chosen = chosen[((costs[chosen] <= bounds) | (best > bounds)).all(axis=1)]
        values, moved = goals.values(plans[chosen]), differences(goals.graph, plans[chosen[0]], plans[chosen])
        # Floating-point error can leave a share just off 0, hence `round` and `max`.
        kept = [
            KeptPlan(chain=index % chains, round=index // chains, values=_finite_or_none(row), difference=max(share, 0))
            for index, row, share in zip(chosen.tolist(), values, moved.round(12).tolist(), strict=True)
        ]
        return SearchProgress(
            goals=tuple(described),
            rounds=rounds,
            kept=tuple(kept),
            keep=goals.objective.keep,
            last_gain=last_gain(self._costs[:rounds]),
            agreeing=int((self._costs[:rounds] == best).all(axis=2).any(axis=0).sum()),
            unmet=tuple(goal.goal for goal, missed in zip(described, best > bounds, strict=True) if missed),
        )


def _finite_or_none(values: Floats) -> tuple[float | None, ...]:
    return tuple(value if np.isfinite(value) else None for value in values.tolist())
