"""Apply the stop rule to the first n draws of every chain. The coordinator's `Monitor` runs these checks.

A column is one recorded number of a draw. A check starts with a thinned sample that is held in memory. Only if the
sample passes does the check read every draw from the store, and only if those pass does it compare the plans. The first
failing column ends the check, except in a "survey": a check that diagnoses every column, for display. The result
depends on the n draws alone, since earlier results only decide which columns are looked at first.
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

_FIRST_COLUMNS = 2  # diagnosed before the rest, in case they already fail
# From this many draws, a run is stuck if some chains always cut an edge and the rest never do, even while its columns
# still fail. The count is high, as a slow run may keep an edge for a thousand draws and still converge.
_SETTLED_DRAWS = 2**14
_STUCK_MISSED_DRAWS = 100  # so long a run is also stuck if missed plans deserved this many effective draws
# Diagnosing one value costs about an eighth of a step, so this keeps surveys near 1% of the chains' time.
_STEPS_PER_VALUE = 12
_WIDE_SURVEY_STEPS = 2_000  # a wide run's least steps between surveys, for each chain whose summary must be merged


@dataclass(frozen=True)
class CheckResult:
    """What the checks have found so far. It is replaced whole, so another thread always reads a consistent one."""

    tested: int = 0  # the draw count of the last check; a resumed run checks only above it
    verdict: Verdict = "pending"
    stop_at: int | None = None  # the draw count at which a verdict ended the run
    needed: int | None = None  # draws at which the rule should be met, by extrapolation
    diagnostics: Diagnostics | None = None
    history: tuple[WorstFigures, ...] = ()
    edge_test: EdgeTest | None = None
    unmoved: tuple[Unmoved, ...] = ()
    reach_test: ReachTest | None = None


@dataclass(frozen=True)
class _Window:
    """The draws that one check judges: `first:draws` of every chain."""

    first: int
    draws: int
    stride: int
    values: Floats  # (column, chain, row), with a row for one draw in every `stride`
    frozen: tuple[int, ...]  # the chains whose values have stopped changing
    stuck: bool  # going on is pointless
    dominant_plan: bool  # one plan has nearly all the probability, so the chains should hardly move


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
        self._draws_needed = np.zeros(self._columns)  # the draws that each column needs, as last estimated

    def check(self, draws: int, *, stopping: bool) -> None:
        """Update `findings` from the first `draws` draws. Only if `stopping` may the check end the run."""
        testing = stopping and may_stop(draws)  # whether this check tests the stop rule, or only refreshes figures
        result = self.findings
        if testing or self._survey_is_due(draws):
            result = self._examine(self._window(draws, testing), testing)
        # A count that ends the run stays untested, so that a resume comes to the same end.
        self.findings = replace(result, tested=draws if result.stop_at is None else draws - 1)

    def conclude(self, draws: int) -> None:
        """Give the verdict on the first `draws` draws, with no thinning."""
        result = self.findings
        if result.verdict == "converged" and result.stop_at == draws:
            return
        if draws < LEAST_DRAWS:
            self.findings = CheckResult(verdict="not_converged")
            return
        if not self.sample.is_fine_enough(draws):
            self.sample = Sample(self._chains, self._columns, least=draws)
        self.sample.fill(self._splitter, draws)
        window = self._window(draws, testing=True)
        unthinned = diagnose(window.values) if window.stride == 1 else self._stored_statistics(window, fail_fast=False)
        result = self._with_verdict(window, unthinned)
        self.findings = replace(result, tested=draws - 1 if result.verdict == "converged" else draws)

    def _examine(self, window: _Window, testing: bool) -> CheckResult:
        """Return the findings for this window. Unless `testing` is true, they have no verdict that ends the run."""
        fail_fast = not (window.stuck or self._survey_is_due(window.draws))
        stats: Statistics | None
        if is_wide(self._chains):  # a sample of so few draws a chain would show little
            stats, stride = self._stored_statistics(window, fail_fast), 1
        else:
            stats, stride = self._sample_statistics(window, fail_fast), window.stride
        if stats is None or len(stats.mean) < self._columns:  # a column failed, and the rest were skipped
            return self.findings
        result = self._with_diagnostics(window, stats, stride)
        if testing and window.stuck:
            return replace(result, verdict="stuck", stop_at=window.draws)
        if window.frozen or self._fails(window, stats, stride):
            return result
        if not testing:  # figures that pass do not show how many more draws are needed, so keep the last estimate
            return replace(result, needed=self.findings.needed)
        unthinned = stats if stride == 1 else self._stored_statistics(window, fail_fast=True)
        if not self._passes(window, unthinned):
            return replace(result, needed=self._total_needed(window, unthinned))
        result = self._with_verdict(window, unthinned)
        if result.verdict == "not_converged":
            return replace(result, verdict="pending")
        return replace(result, stop_at=window.draws)

    def _with_verdict(self, window: _Window, stats: Statistics) -> CheckResult:
        """Return the findings with a verdict, judged from every draw's statistics and from the plans."""
        result = self._with_diagnostics(window, stats, stride=1)
        passes = self._passes(window, stats)
        verdict: Verdict = "stuck" if window.stuck else "converged" if passes else "not_converged"
        if self._plans is None or window.draws < FIRST_CHECK:
            return replace(result, verdict=verdict, edge_test=None, unmoved=(), reach_test=None)
        edge_test = self._plans.compare_edges(window.first, window.draws, self._rule.max_tv)
        edges_differ = edge_test is not None and edge_test.apart > 0
        unmoved = self._plans.unmoved(window.first, window.draws, anywhere=edges_differ)
        assert result.diagnostics is not None
        reach = self._plans.look_for_missed(window.first, window.draws, result.diagnostics.ess_min)
        missed = reach.missed if reach else None
        # A district that never moves counts against chains only if they had a common start.
        if verdict == "converged" and (edges_differ or missed or (unmoved and self._plans.has_common_start)):
            hopeless = edge_test is not None and edge_test.settled > 0 and rules.is_long(window.draws, self._thin)
            if missed and window.draws >= _SETTLED_DRAWS:
                hopeless |= missed.probability * (result.diagnostics.ess_min or 0) >= _STUCK_MISSED_DRAWS
            verdict = "stuck" if hopeless else "not_converged"
            result = replace(result, needed=2 * window.draws)
        return replace(result, verdict=verdict, edge_test=edge_test, unmoved=unmoved, reach_test=reach)

    def _sample_statistics(self, window: _Window, fail_fast: bool) -> Statistics | None:
        """Diagnose the thinned sample, worst columns first. With `fail_fast`, return None once one fails."""
        order, parts, done = np.argsort(-self._draws_needed, kind="stable"), [], 0
        while done < self._columns:
            # With `fail_fast`, take the columns in batches that grow by about half each time.
            chosen = order[done : _FIRST_COLUMNS + done * 3 // 2 if fail_fast else None]
            parts.append(diagnose(window.values, chosen))
            self._draws_needed[chosen] = rules.shortfall(parts[-1], self._rule) * (window.draws - window.first)
            if fail_fast and self._fails(window, parts[-1], window.stride):
                return None
            done += len(chosen)
        return Statistics.joined(parts).select(np.argsort(order))  # back in the columns' own order

    def _stored_statistics(self, window: _Window, fail_fast: bool) -> Statistics:
        """Diagnose every draw in the store. With `fail_fast`, stop at a failure, and return only some columns."""
        if fail_fast:  # try the column that is likeliest to fail, alone
            column = int(self._draws_needed.argmax())
            worst = self._diagnose_columns(window, slice(column, column + 1))
            if rules.failing(worst, self._rule).any():
                return worst
        parts = []
        for group in column_groups(self._columns, self._chains, window.draws - window.first):
            parts.append(self._diagnose_columns(window, group))
            if fail_fast and rules.failing(parts[-1], self._rule).any():
                break
        return Statistics.joined(parts)

    def _window(self, draws: int, testing: bool) -> _Window:
        """Make the window of the first `draws` draws. It leaves out any early draws that differ from the later half."""
        values, stride = self.sample.take(draws), self.sample.stride(draws)
        frozen = rules.frozen_chains(values)
        dropped = transient_length(values)
        first = dropped * stride
        # Plans are costly to read, so they are looked at only when `testing`.
        dominant = testing and bool(frozen) and self._has_dominant_plan(first, draws)
        frozen = () if dominant else frozen
        stuck = rules.is_stuck(values, frozen, draws, self._thin) or (testing and self._plans_stuck(first, draws))
        return _Window(first, draws, stride, values[:, :, dropped:], frozen, stuck, dominant)

    def _has_dominant_plan(self, first: int, draws: int) -> bool:
        """Whether one plan has nearly all the probability. False until the run is long enough to have found others."""
        if self._plans is None or self._chains < 2 or not rules.is_long(draws, self._thin):
            return False
        test = self._plans.look_for_missed(first, draws, None)  # None: no ESS has been computed yet
        return test is not None and test.dominant_plan

    def _plans_stuck(self, first: int, draws: int) -> bool:
        """Whether a long run's chains all keep a district of their common start, or never agree on cutting an edge."""
        plans = self._plans
        if plans is None or not rules.is_long(draws, self._thin):
            return False
        if plans.has_common_start and plans.unmoved(first, draws):
            return True
        due = draws >= _SETTLED_DRAWS and draws.bit_count() == 1  # only at powers of two
        return bool(due and (test := plans.compare_edges(first, draws, self._rule.max_tv)) and test.settled)

    def _survey_is_due(self, draws: int) -> bool:
        """Whether to diagnose every column for display, even if the worst few would decide the check."""
        if self.findings.diagnostics is None:
            return True
        last = self.findings.diagnostics.draws
        steps_between = _STEPS_PER_VALUE * self._columns * draws // self.sample.stride(draws)
        if is_wide(self._chains):
            steps_between = max(_STEPS_PER_VALUE * self._columns * draws, _WIDE_SURVEY_STEPS * self._chains)
        return draws >= 4 * last or (draws - last) * self._thin >= steps_between

    def _fails(self, window: _Window, stats: Statistics, stride: int) -> bool:
        if stride == 1:
            return bool(rules.failing(stats, self._rule).any())
        return bool(rules.failing_when_thinned(stats, self._rule, *window.values.shape[1:]).any())

    def _passes(self, window: _Window, unthinned: Statistics) -> bool:
        nothing_to_test = unthinned.constant.all() and not window.dominant_plan
        return not (window.frozen or nothing_to_test or rules.failing(unthinned, self._rule).any())

    def _total_needed(self, window: _Window, stats: Statistics) -> int:
        """Estimate the draws at which every column will meet the rule."""
        factor = max(1, rules.shortfall(stats, self._rule).max())
        return window.first + int((window.draws - window.first) * factor)

    def _diagnose_columns(self, window: _Window, columns: slice) -> Statistics:
        splitter = self._splitter
        stats = diagnose_stored(splitter.source.values, columns, window.first, window.draws, window.values, splitter)
        self._draws_needed[columns] = rules.shortfall(stats, self._rule) * (window.draws - window.first)
        return stats

    def _with_diagnostics(self, window: _Window, stats: Statistics, stride: int) -> CheckResult:
        """Return the findings with their diagnostics, history and draws needed updated from these statistics."""
        diagnostics = tabulate(
            stats,
            self._layout,
            first_draw=window.first,
            draws=window.draws,
            stride=stride,
            steps=self._chains * (window.draws - window.first) * self._thin,
            frozen=window.frozen,
            superchains=self._superchains,
        )
        worst = WorstFigures(**{name: getattr(diagnostics, name) for name in WorstFigures.model_fields})
        earlier = tuple(point for point in self.findings.history if point.draws < window.draws)
        needed = self._total_needed(window, stats)
        return replace(self.findings, diagnostics=diagnostics, history=(*earlier, worst), needed=needed)
