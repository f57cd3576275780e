"""Applies the stop rule to the draws that all chains share.

What it finds at n draws is a function of those draws alone. Earlier findings only decide which columns are
looked at first, and one failing column is a failure whichever it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cyclewalk.core.diagnostics.marginals import LEAST_DRAWS, Statistics, diagnose, transient_length
from cyclewalk.core.diagnostics.mixing import Floats
from cyclewalk.core.recording import Observable
from cyclewalk.orchestrator.convergence import rule as rules
from cyclewalk.orchestrator.convergence.draws import Sample, TaskSplitter, column_groups, diagnose_stored
from cyclewalk.orchestrator.convergence.plans import PlanCheck
from cyclewalk.orchestrator.convergence.rule import FIRST_CHECK, is_wide, may_stop, tabulate
from cyclewalk.orchestrator.monitoring.progress import Diagnostics, EdgeTest, ReachTest, Unmoved, Verdict, WorstFigures
from cyclewalk.orchestrator.settings.run import StopRule

_FIRST_LOOK = 2  # columns
_SETTLED_DRAWS = 2**14  # a slow run may keep an edge for a thousand draws, and still converge
_LONG_OVERDUE = 100  # effective draws that missed plans should have had, after which no more are waited for
# Diagnosing one value costs about an eighth of a step, so this keeps surveys near 1% of the chains' time.
_STEPS_PER_VALUE = 12
_WIDE_SURVEY_STEPS = 2_000  # for each chain: merging a survey costs the coordinator about a millisecond a chain


@dataclass(frozen=True)
class CheckResult:
    """Replaced whole at each check, so that another thread always reads a consistent one."""

    tested: int = 0
    verdict: Verdict = "pending"
    stop_at: int | None = None
    needed: int | None = None  # draws at which the rule should be met, by extrapolation
    diagnostics: Diagnostics | None = None
    history: tuple[WorstFigures, ...] = ()
    edge_test: EdgeTest | None = None
    unmoved: tuple[Unmoved, ...] = ()
    reach_test: ReachTest | None = None


@dataclass(frozen=True)
class _Window:
    """Draws `first:draws` of every chain, as sampled."""

    first: int
    draws: int
    stride: int
    values: Floats
    frozen: tuple[int, ...]
    stuck: bool
    dominant_plan: bool  # it is right that the chains hardly move


class ConvergenceCheck:
    def __init__(
        self,
        layout: Sequence[Observable],
        chains: int,
        thin: int,
        superchains: int | None,
        rule: StopRule,
        splitter: TaskSplitter,
        plans: PlanCheck | None,
        findings: CheckResult,
    ) -> None:
        self.findings, self._plans, self._superchains = findings, plans, superchains
        self._layout, self._chains, self._thin, self._rule, self._splitter = layout, chains, thin, rule, splitter
        self._columns = layout[-1].stop
        self.sample = Sample(chains, self._columns, least=findings.tested)
        self._wanting = np.zeros(self._columns)  # the draws that each column needs, as last estimated

    def check(self, draws: int, *, stopping: bool) -> None:
        """Look at the first `draws` draws, and test the stop rule if `stopping` and the schedule allow."""
        testing = stopping and may_stop(draws)
        found = self.findings
        if testing or self._survey_is_due(draws):
            found = self._examine(self._window(draws, testing), testing)
        # A count that ends the run stays untested, so that a resume comes to the same end.
        self.findings = replace(found, tested=draws if found.stop_at is None else draws - 1)

    def conclude(self, draws: int) -> None:
        """Give the verdict on the first `draws` draws, using every one."""
        found = self.findings
        if found.verdict == "converged" and found.stop_at == draws:
            return
        if draws < LEAST_DRAWS:
            self.findings = CheckResult(verdict="not_converged")
            return
        if not self.sample.is_fine_enough(draws):
            self.sample = Sample(self._chains, self._columns, least=draws)
        self.sample.fill(self._splitter, draws)
        window = self._window(draws, testing=True)
        whole = diagnose(window.values) if window.stride == 1 else self._stored_statistics(window, give_up=False)
        found = self._judged(window, whole)
        self.findings = replace(found, tested=draws - (found.verdict == "converged"))

    def _examine(self, window: _Window, testing: bool) -> CheckResult:
        give_up = not (window.stuck or self._survey_is_due(window.draws))
        seen: Statistics | None
        if is_wide(self._chains):  # a sample of so few draws a chain would show little
            seen, stride = self._stored_statistics(window, give_up), 1
        else:
            seen, stride = self._diagnose(window, give_up), window.stride
        if seen is None or len(seen.mean) < self._columns:
            return self.findings
        found = replace(self._recorded(window, seen, stride), needed=self._needed(window, seen))
        if testing and window.stuck:
            return replace(found, verdict="stuck", stop_at=window.draws)
        if window.frozen or self._fails(window, seen, stride):
            return found
        if not testing:
            return replace(found, needed=self.findings.needed)
        whole = seen if stride == 1 else self._stored_statistics(window, give_up=True)
        if not self._passes(window, whole):
            return replace(found, needed=self._needed(window, whole))
        found = self._judged(window, whole)
        if found.verdict == "not_converged":
            return replace(found, verdict="pending")
        return replace(found, stop_at=window.draws)

    def _judged(self, window: _Window, whole: Statistics) -> CheckResult:
        """The verdict, from every draw's statistics and from the plans."""
        found = replace(self._recorded(window, whole, stride=1), needed=self._needed(window, whole))
        passes = self._passes(window, whole)
        verdict: Verdict = "stuck" if window.stuck else "converged" if passes else "not_converged"
        if self._plans is None or window.draws < FIRST_CHECK:
            return replace(found, verdict=verdict, edge_test=None, unmoved=(), reach_test=None)
        test = self._plans.compare_edges(window.first, window.draws, self._rule.max_tv)
        apart = test is not None and test.apart > 0
        unmoved = self._plans.unmoved(window.first, window.draws, anywhere=apart)
        assert found.diagnostics is not None
        reach = self._plans.look_for_missed(window.first, window.draws, found.diagnostics.ess_min)
        missed = reach.missed if reach else None
        if verdict == "converged" and (apart or missed or (unmoved and self._plans.has_common_start)):
            hopeless = test is not None and test.settled > 0 and rules.is_long(window.draws, self._thin)
            if missed and window.draws >= _SETTLED_DRAWS:
                hopeless |= missed.probability * (found.diagnostics.ess_min or 0) >= _LONG_OVERDUE
            verdict, found = "stuck" if hopeless else "not_converged", replace(found, needed=2 * window.draws)
        return replace(found, verdict=verdict, edge_test=test, unmoved=unmoved, reach_test=reach)

    def _diagnose(self, window: _Window, give_up: bool) -> Statistics | None:
        """The sample's statistics, worst columns first; with `give_up`, None as soon as one is seen to fail."""
        order, parts, done = np.argsort(-self._wanting, kind="stable"), [], 0
        while done < self._columns:
            chosen = order[done : _FIRST_LOOK + done * 3 // 2 if give_up else None]
            parts.append(diagnose(window.values, chosen))
            self._wanting[chosen] = rules.shortfall(parts[-1], self._rule) * (window.draws - window.first)
            if give_up and self._fails(window, parts[-1], window.stride):
                return None
            done += len(chosen)
        return Statistics.joined(parts).select(np.argsort(order))

    def _stored_statistics(self, window: _Window, give_up: bool) -> Statistics:
        """Every draw's statistics: of all columns, or with `give_up` of only the first few that are found to fail."""
        if give_up:
            column = int(self._wanting.argmax())
            worst = self._stored(window, slice(column, column + 1))
            if rules.failing(worst, self._rule).any():
                return worst
        parts = []
        for group in column_groups(self._columns, self._chains, window.draws - window.first):
            parts.append(self._stored(window, group))
            if give_up and rules.failing(parts[-1], self._rule).any():
                break
        return Statistics.joined(parts)

    def _window(self, draws: int, testing: bool) -> _Window:
        values, stride = self.sample.take(draws), self.sample.stride(draws)
        frozen = rules.frozen_chains(values)
        dropped = transient_length(values)
        dominant = testing and bool(frozen) and self._has_dominant_plan(dropped * stride, draws)
        frozen = () if dominant else frozen
        stuck = rules.is_stuck(values, frozen, draws, self._thin) or (testing and self._held(dropped * stride, draws))
        return _Window(dropped * stride, draws, stride, values[:, :, dropped:], frozen, stuck, dominant)

    def _has_dominant_plan(self, first: int, draws: int) -> bool:
        """Asked only of a long run, so that the chains have had their chance to find any other."""
        if self._plans is None or self._chains < 2 or not rules.is_long(draws, self._thin):
            return False
        test = self._plans.look_for_missed(first, draws, None)
        return test is not None and test.dominant_plan

    def _held(self, first: int, draws: int) -> bool:
        """Whether chains have kept a common start's district, or their own arrangements, for too long to go on."""
        plans = self._plans
        if plans is None or not rules.is_long(draws, self._thin):
            return False
        if plans.has_common_start and plans.unmoved(first, draws):
            return True
        due = draws >= _SETTLED_DRAWS and draws.bit_count() == 1
        return bool(due and (test := plans.compare_edges(first, draws, self._rule.max_tv)) and test.settled)

    def _survey_is_due(self, draws: int) -> bool:
        """Whether all columns should be diagnosed for show, though the worst few may settle the check."""
        if self.findings.diagnostics is None:
            return True
        last = self.findings.diagnostics.draws
        steps = _STEPS_PER_VALUE * self._columns * draws // self.sample.stride(draws)
        if is_wide(self._chains):
            steps = max(_STEPS_PER_VALUE * self._columns * draws, _WIDE_SURVEY_STEPS * self._chains)
        return draws >= 4 * last or (draws - last) * self._thin >= steps

    def _fails(self, window: _Window, found: Statistics, stride: int) -> bool:
        if stride == 1:
            return bool(rules.failing(found, self._rule).any())
        return bool(rules.failing_when_thinned(found, self._rule, *window.values.shape[1:]).any())

    def _passes(self, window: _Window, whole: Statistics) -> bool:
        untested = whole.constant.all() and not window.dominant_plan
        return not (window.frozen or untested or rules.failing(whole, self._rule).any())

    def _needed(self, window: _Window, found: Statistics) -> int:
        factor = max(1, rules.shortfall(found, self._rule).max())
        return window.first + int((window.draws - window.first) * factor)

    def _stored(self, window: _Window, columns: slice) -> Statistics:
        splitter = self._splitter
        found = diagnose_stored(splitter.source.values, columns, window.first, window.draws, window.values, splitter)
        self._wanting[columns] = rules.shortfall(found, self._rule) * (window.draws - window.first)
        return found

    def _recorded(self, window: _Window, found: Statistics, stride: int) -> CheckResult:
        diagnostics = tabulate(
            found,
            self._layout,
            first_draw=window.first,
            draws=window.draws,
            stride=stride,
            steps=self._chains * (window.draws - window.first) * self._thin,
            frozen=window.frozen,
            superchains=self._superchains,
        )
        survey = WorstFigures(**{name: getattr(diagnostics, name) for name in WorstFigures.model_fields})
        earlier = tuple(point for point in self.findings.history if point.draws < window.draws)
        return replace(self.findings, diagnostics=diagnostics, history=(*earlier, survey))
