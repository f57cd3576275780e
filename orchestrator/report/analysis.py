"""Works out all the numbers of a report, from an ensemble and the plans that are compared with it.

`analyse` has `gathering` score every sampled plan into a file, and then summarises that file one marginal at a time.
"""

import tempfile
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from importlib import metadata
from typing import IO

import numpy as np

from cyclewalk.core.diagnostics.marginals import LEAST_DRAWS, LEVELS
from cyclewalk.core.errors import InputError, plural
from cyclewalk.orchestrator.analysis import elections
from cyclewalk.orchestrator.analysis.elections import Election
from cyclewalk.orchestrator.analysis.measuring import Matching, Measurer
from cyclewalk.orchestrator.analysis.methods import step_counts
from cyclewalk.orchestrator.analysis.scores import OWN, Quantity
from cyclewalk.orchestrator.inputs.plans.parts import largest_deviation
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.report import comparison, methods, records
from cyclewalk.orchestrator.report.cautions import cautions
from cyclewalk.orchestrator.report.choices import Choices
from cyclewalk.orchestrator.report.comparison import Compared, is_rounded
from cyclewalk.orchestrator.report.findings import choose, chosen_headline
from cyclewalk.orchestrator.report.gathering import (
    KEPT,
    Gathered,
    Series,
    Spool,
    add_gerrymandering_index,
    gather,
    sample_places,
)
from cyclewalk.orchestrator.report.marginals import Overlay, overlay_of, report_marginal
from cyclewalk.orchestrator.report.methods import RepeatCommands
from cyclewalk.orchestrator.report.plain import PlainWords
from cyclewalk.orchestrator.report.records import MarginalReport, PlanReport, QuantityReport

_VOTES = np.arange(120, 281) / 400  # the statewide shares of a seats-votes curve: 30% to 70%
# Describes the series `KEPT` as a quantity, so that it can be summarised like any score.
_MEETS_CONDITIONS = Quantity(name="where", source="derived", topic="", title="", meaning="", discrete=True)


@dataclass(frozen=True, eq=False)
class Analysis:
    """The report's numbers (`findings`), and the working data from which its page and figures are made."""

    findings: records.Findings
    measurer: Measurer
    compared: Sequence[Compared]
    overlays: dict[str, Overlay]  # by quantity
    gathered: Gathered  # its spool is closed, unless the caller of `analyse` supplied the file
    samples: list[tuple[int, int]]  # the chain and draw of each sampled plan that is shown on a map
    choices: Choices

    @property
    def stamp(self) -> records.Stamp:
        findings, origin = self.findings, self.measurer.ensemble.origin
        seed = f", seed {findings.run.settings['seed']}" if "seed" in findings.run.settings else ""
        plans = "plans that meet a condition" if findings.where else "plans"
        source = f"{findings.run.name}{seed}, {findings.size:,} {plans}"
        return records.Stamp(source, origin.label if origin.why_unreliable else None, findings.synthetic)


def analyse(
    measurer: Measurer,
    compared: Sequence[Compared],
    tick: Callable[[int, int], object],
    choices: Choices,
    file: IO[bytes] | None = None,
) -> Analysis:
    """Score the ensemble, and find where each compared plan stands in it.

    `tick(done, total)` reports progress. The scores are kept in `file`, or else in a temporary file.
    """
    ensemble, origin = measurer.ensemble, measurer.ensemble.origin
    if not origin.is_sample:
        raise InputError(f"The plans of {origin.name} were chosen, not sampled, so no plan can be ranked among them.")
    if len(ensemble.draws) < LEAST_DRAWS:
        hint = (
            "'cyclewalk status' shows how far it is"
            if origin.has_distribution
            else "'cyclewalk score' measures single plans"
        )
        raise InputError(
            f"{origin.name} has {plural(len(ensemble.draws), 'draw')} a chain, and a report needs "
            f"{LEAST_DRAWS}. {hint}."
        )
    run = origin.describe(ensemble)
    repeat = RepeatCommands.of(run, measurer, compared, choices.settings)
    headline = chosen_headline(choices.options.headline, measurer, compared)
    with nullcontext(file) if file else tempfile.TemporaryFile() as scores:
        gathered = gather(Spool(scores, len(ensemble.chains), ensemble.size), measurer, compared, tick)
        summary = _Summary(measurer, compared, gathered)
        quantities = {one.name: one for one in summary.quantities()}
        plans = [summary.plan(one, repeat, quantities) for one in compared]
        where, overlays = summary.where(quantities), summary.overlays(quantities)
        samples = sample_places(gathered, ensemble)
        statements, searches = choose(plans, quantities, measurer, headline, gathered)
    warnings = list(cautions(measurer, compared, quantities, plans, where))
    methods_text, references = methods.methods(measurer, quantities.values(), searches, where)
    if any(is_rounded(one.plan) for one in compared):
        methods_text += (
            " A plan under study that does not follow the map's units was rounded to whole units to score its votes, "
            "groups and compactness. Its populations and splits were taken from the plan as drawn, where known."
        )
    topics = {one.topic for one in quantities.values()}
    findings = records.Findings(
        state=origin.state,
        verdict=origin.verdict,
        converged=origin.converged,
        synthetic=run.synthetic,
        cautions=tuple(map(str, warnings)),
        plain_cautions=tuple(map(PlainWords(measurer).for_a_reader, warnings)),
        noun=origin.noun,
        chains=len(ensemble.chains),
        first_draw=ensemble.draws.start,
        draws=ensemble.draws.stop,
        size=gathered.size,
        where=where,
        findings=statements,
        searches=searches,
        quantile_levels=LEVELS,
        plans=tuple(plans),
        quantities=tuple(quantities.values()),
        headings={topic: words for topic, words in measurer.headings.items() if topic in topics},
        elections=tuple(_election(one, quantities.get(one.share_name), plans) for one in measurer.elections),
        methods=methods_text,
        references=references,
        convergence=_convergence(origin.progress, ensemble.draws) if origin.progress else None,
        run=run,
        added_files=repeat.added_files,
        added_notes=tuple(measurer.notes),
        own_scores=tuple(one.model_dump(mode="json", exclude_defaults=True) for one in measurer.additions.scores),
        commands=repeat.commands,
        report_version=metadata.version("cyclewalk"),
    )
    return Analysis(findings, measurer, compared, overlays, gathered, samples, choices)


class _Summary:
    """Turns the gathered scores into the report's records, one marginal at a time."""

    def __init__(self, measurer: Measurer, compared: Sequence[Compared], gathered: Gathered) -> None:
        ensemble = measurer.ensemble
        self._ensemble, self._measurer, self._gathered, self._spool = ensemble, measurer, gathered, gathered.spool
        self._districts, self._least_plans = ensemble.target.districts, LEAST_DRAWS * len(ensemble.chains)
        if gathered.size < self._least_plans:
            raise InputError(
                f"{gathered.size:,} of the run's {ensemble.size:,} plans meet --where, and a report needs at least "
                f"{self._least_plans:,}. Ease the condition, or make it a rule of a new run."
            )
        self._comparable = [one for one in compared if one.comparable]
        # By compared plan and then by quantity, in ascending order. An undefined quantity is left out.
        self._plan_values = {
            plan.name: {one.name: values for one in measurer.quantities if (values := plan.values(one.name))}
            for plan in compared
        }

    def quantities(self) -> Iterator[QuantityReport]:
        """Yield the report of each quantity that has enough values, and then of each gerrymandering index."""
        with_shares = [one for one in self._measurer.elections if self._has_enough((one.share_name, 0))]
        for quantity in (*self._measurer.quantities, *map(self._add_index, with_shares)):
            plans_with_value = [plan.name for plan in self._comparable if quantity.name in self._plan_values[plan.name]]
            if quantity.topic == OWN and not self._has_enough((quantity.name, 0)):
                raise InputError(f"The score {quantity.name!r} is undefined or infinite in all or nearly all plans.")
            # A score such as the declination may be undefined for nearly all plans, or for all that are compared.
            is_unasked_for = quantity.source == "derived" and quantity.topic != OWN
            if not self._has_enough((quantity.name, 0)) or (
                is_unasked_for and self._comparable and not plans_with_value
            ):
                continue
            marginals = []
            for column in range(self._districts if quantity.ranked else 1):
                values = {plan: self._plan_values[plan][quantity.name][column] for plan in plans_with_value}
                rank = column + 1 if quantity.ranked else None
                marginals.append(self._marginal(self._spool[quantity.name, column], quantity, rank, values))
            yield QuantityReport(**quantity.model_dump(), marginals=tuple(marginals))

    def _has_enough(self, key: Hashable) -> bool:
        """Whether a series is long enough to diagnose. A quantity's ranks are equally long, so ask of (name, 0)."""
        return self._spool[key].size >= self._least_plans

    def plan(self, given: Compared, repeat: RepeatCommands, quantities: Mapping[str, QuantityReport]) -> PlanReport:
        graph = self._ensemble.graph
        people = given.plan.own_people(graph)
        meets_where, criteria = None, tuple(comparison.criteria(given.name, quantities, self._measurer))
        # If the plan's populations are not known, a score may be missing for that reason, and must not count as a fail.
        can_test_conditions = people is not None or all(
            condition.quantity.name in self._plan_values[given.name] for condition in self._measurer.conditions
        )
        if self._measurer.conditions and given.comparable and can_test_conditions:
            first = self._comparable[0].plan  # a condition on a district means a district of this plan
            meets_where = bool(self._measurer.kept(given.scored, first, Matching.of(given.scored, first.assignment))[0])
        return PlanReport(
            name=given.name,
            file=repeat.plan_files.get(given.name),
            districts=len(given.plan.labels),
            allowed=not given.violations,
            connected=given.plan.is_connected(graph),
            violations=given.violations,
            notes=given.plan.notes,
            largest_deviation=None if people is None else largest_deviation(people),
            rounding=comparison.rounding(given, self._measurer),
            values=self._plan_values[given.name],
            by_district=tuple(self._district(given, district) for district in range(len(given.plan.labels))),
            fairness=criteria,
            unfair=comparison.unfairness(criteria, given, repeat.arguments.get(given.name), quantities, self._measurer),
            meets_where=meets_where,
        )

    def where(self, quantities: Mapping[str, QuantityReport]) -> records.Where | None:
        measurer = self._measurer
        if not measurer.conditions:
            return None
        ess_values = [one.ess for score in quantities.values() if score.source == "recorded" for one in score.marginals]
        return records.Where(
            conditions=tuple(one.words(measurer.in_full(one.quantity)) for one in measurer.conditions),
            size=self._gathered.size,
            out_of=self._ensemble.size,
            ess=min(filter(None, ess_values), default=None),
            share=self._marginal(self._spool[KEPT], _MEETS_CONDITIONS, rank=None, plans={}),
        )

    def overlays(self, quantities: Mapping[str, QuantityReport]) -> dict[str, Overlay]:
        """Overlay the chains on each quantity's worst marginal. Under --where no chain is whole, so return none."""
        overlays = {}
        for name, quantity in quantities.items():
            worst = max(quantity.marginals, key=lambda one: (not one.constant, one.tv_tested or 0, -(one.ess or 0)))
            if quantity.source != "derived" and not worst.constant and not self._measurer.conditions:
                overlays[name] = overlay_of(self._spool[name, (worst.rank or 1) - 1], worst, quantity.discrete)
        return overlays

    def _add_index(self, election: Election) -> Quantity:
        """Add the election's gerrymandering index to the scores of the ensemble, and of the compared plans."""
        index = Quantity.of(election.version_of(elections.GERRYMANDERING_INDEX))
        name = index.name
        mean_shares = add_gerrymandering_index(self._spool, election.share_name, name, self._districts)
        chance_scores = self._gathered.chance_sample.ranked
        chance_scores[name] = elections.gerrymandering_index(chance_scores[election.share_name], mean_shares)[:, None]
        for values in (self._plan_values[plan.name] for plan in self._comparable):
            if election.share_name in values:
                values[name] = [
                    float(elections.gerrymandering_index(np.array(values[election.share_name]), mean_shares))
                ]
        return index

    def _district(self, plan: Compared, district: int) -> records.DistrictReport:
        graph = self._ensemble.graph
        drawn_people, people = plan.plan.own_people(graph), plan.plan.rounded_people(graph)[district]
        values = {score: float(plan.scored[score.name][0, district]) for score in self._measurer.of_districts}
        values = {score: value for score, value in values.items() if np.isfinite(value)}
        return records.DistrictReport(
            district=plan.plan.labels[district],
            population=None if drawn_people is None else drawn_people[district],
            overlap=self._gathered.shared_people[plan.name][district] / people if plan.comparable and people else None,
            values={score.name: value for score, value in values.items()},
            marginals={
                score.name: self._marginal(
                    self._spool[plan.name, score.name, district], score, rank=None, plans={plan.name: value}
                )
                for score, value in values.items()
                if plan.comparable
                and self._has_enough((score.name, 0))
                and self._has_enough((plan.name, score.name, district))
            },
        )

    def _marginal(
        self, series: Series, quantity: Quantity, rank: int | None, plans: Mapping[str, float]
    ) -> MarginalReport:
        origin = self._ensemble.origin
        steps = self._ensemble.size * (origin.step(1) - origin.step(0))  # draws, times the steps between two draws
        return report_marginal(series, quantity, rank, plans, origin.stop_rule, steps)


def _election(election: Election, shares: QuantityReport | None, plans: Sequence[PlanReport]) -> records.ElectionReport:
    return records.ElectionReport(
        name=election.name,
        title=election.title,
        parties=election.parties,
        statewide=election.statewide,
        seats_votes=_seats_votes(election, shares, plans) if shares else None,
    )


def _seats_votes(election: Election, shares: QuantityReport, plans: Sequence[PlanReport]) -> records.SeatsVotes:
    def curve(values: Sequence[float]) -> list[int]:
        return elections.seats_after_swing(np.array(values), _VOTES - election.statewide).tolist()

    # A plan wins at least j seats exactly when its j-th highest share passes a half. So the 5%, 50% and 95% quantiles
    # of the shares at each rank give the same quantiles of the seats.
    low, median, high = (curve([one.quantiles[level] for one in shares.marginals]) for level in (0, 2, 4))
    by_plan = {plan.name: plan.values.get(shares.name, ()) for plan in plans}
    curves = {name: curve(values) for name, values in by_plan.items() if len(values) == len(shares.marginals)}
    return records.SeatsVotes(votes=_VOTES.tolist(), low=low, median=median, high=high, plans=curves)


def _convergence(progress: Progress, draws: range) -> records.Convergence:
    final = progress.final_diagnostics
    return records.Convergence(
        rule=progress.rule,
        thresholds=progress.thresholds,
        rhat_max=final.rhat_max if final else None,
        tv_max=final.tv_max if final else None,
        tv_pooled=final.tv_pooled if final else None,
        tv_tested=final.tv_tested if final else None,
        ess_min=final.ess_min if final else None,
        advice=() if progress.converged else progress.advice,
        history=tuple(point for point in progress.history if point.draws <= draws.stop),
        steps=dict(step_counts(progress)),
        proposals=progress.proposals,
        tempering=progress.tempering,
        round_trips=tuple(chain.ladder.round_trips for chain in progress.chains if chain.ladder),
        edge_test=progress.edge_test,
        unmoved=progress.unmoved,
        reach_test=progress.reach_test,
    )
