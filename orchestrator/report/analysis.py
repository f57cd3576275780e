"""Working out everything that a report shows, from an ensemble and the compared plans."""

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
from cyclewalk.orchestrator.report.comparison import Compared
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

_VOTES = np.arange(120, 281) / 400  # the statewide shares of a seats-votes curve
_MEETS_CONDITIONS = Quantity(name="where", source="derived", topic="", title="", meaning="", discrete=True)


@dataclass(frozen=True, eq=False)
class Analysis:
    """The findings, and what only the figures need."""

    findings: records.Findings
    measurer: Measurer
    compared: Sequence[Compared]
    overlays: dict[str, Overlay]  # by quantity
    gathered: Gathered  # its spool can be read only if `analyse` was given its file
    samples: list[tuple[int, int]]  # the chain and draw of each sampled plan that is mapped
    choices: Choices

    @property
    def stamp(self) -> records.Stamp:
        findings, origin = self.findings, self.measurer.ensemble.origin
        seed = f", seed {findings.run.settings['seed']}" if "seed" in findings.run.settings else ""
        plans = "plans that meet a condition" if findings.where else "plans"
        source = f"{findings.run.name}{seed}, {findings.size:,} {plans}"
        return records.Stamp(source, origin.label if origin.caution else None, findings.synthetic)


def analyse(
    measurer: Measurer,
    compared: Sequence[Compared],
    tick: Callable[[int, int], object],
    choices: Choices,
    file: IO[bytes] | None = None,
) -> Analysis:
    """Score the ensemble and place the plans in it. The scores pass through `file`, or else a temporary one."""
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
        found, searches = choose(plans, quantities, measurer, headline, gathered)
    warnings = list(cautions(measurer, compared, quantities, plans, where))
    text, references = methods.methods(measurer, quantities.values(), searches, where)
    if any(one.plan.enacted for one in compared):
        text += (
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
        findings=found,
        searches=searches,
        quantile_levels=LEVELS,
        plans=tuple(plans),
        quantities=tuple(quantities.values()),
        headings={topic: words for topic, words in measurer.headings.items() if topic in topics},
        elections=tuple(_election(one, quantities.get(one.share), plans) for one in measurer.elections),
        methods=text,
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
        self._districts, self._least = ensemble.target.districts, LEAST_DRAWS * len(ensemble.chains)
        if gathered.size < self._least:
            raise InputError(
                f"{gathered.size:,} of the run's {ensemble.size:,} plans meet --where, and a report needs at least "
                f"{self._least:,}. Ease the condition, or make it a rule of a new run."
            )
        self._comparable = [one for one in compared if one.comparable]
        self._values = {
            plan.name: {one.name: found for one in measurer.quantities if (found := plan.values(one.name))}
            for plan in compared
        }

    def quantities(self) -> Iterator[QuantityReport]:
        ranked = [one for one in self._measurer.elections if self._has_enough((one.share, 0))]
        for quantity in (*self._measurer.quantities, *map(self._index, ranked)):
            known = [plan.name for plan in self._comparable if quantity.name in self._values[plan.name]]
            if quantity.topic == OWN and not self._has_enough((quantity.name, 0)):
                raise InputError(f"The score {quantity.name!r} is undefined or infinite in all or nearly all plans.")
            # A score such as the declination may be undefined for nearly all plans, or for all that are compared.
            if not self._has_enough((quantity.name, 0)) or (
                quantity.source == "derived" and quantity.topic != OWN and self._comparable and not known
            ):
                continue
            marginals = []
            for place in range(self._districts if quantity.ranked else 1):
                values = {plan: self._values[plan][quantity.name][place] for plan in known}
                rank = place + 1 if quantity.ranked else None
                marginals.append(self._marginal(self._spool[quantity.name, place], quantity, rank, values))
            yield QuantityReport(**quantity.model_dump(), marginals=tuple(marginals))

    def _has_enough(self, series: Hashable) -> bool:
        return self._spool[series].size >= self._least

    def plan(self, one: Compared, repeat: RepeatCommands, quantities: Mapping[str, QuantityReport]) -> PlanReport:
        graph = self._ensemble.graph
        people = one.plan.own_people(graph)
        meets, criteria = None, tuple(comparison.criteria(one.name, quantities, self._measurer))
        is_known = people is not None or all(
            c.quantity.name in self._values[one.name] for c in self._measurer.conditions
        )
        if self._measurer.conditions and one.comparable and is_known:
            first = self._comparable[0].plan
            meets = bool(self._measurer.kept(one.scored, first, Matching.of(one.scored, first.assignment))[0])
        return PlanReport(
            name=one.name,
            file=repeat.plan_files.get(one.name),
            districts=len(one.plan.labels),
            allowed=not one.violations,
            connected=one.plan.is_connected(graph),
            violations=one.violations,
            notes=one.plan.notes,
            largest_deviation=None if people is None else largest_deviation(people),
            rounding=comparison.rounding(one, self._measurer),
            values=self._values[one.name],
            by_district=tuple(self._district(one, district) for district in range(len(one.plan.labels))),
            fairness=criteria,
            unfair=comparison.unfairness(criteria, one, repeat.arguments.get(one.name), quantities, self._measurer),
            meets_where=meets,
        )

    def where(self, quantities: Mapping[str, QuantityReport]) -> records.Where | None:
        measurer = self._measurer
        if not measurer.conditions:
            return None
        recorded = [one.ess for found in quantities.values() if found.source == "recorded" for one in found.marginals]
        return records.Where(
            conditions=tuple(one.words(measurer.in_full(one.quantity)) for one in measurer.conditions),
            size=self._gathered.size,
            out_of=self._ensemble.size,
            ess=min(filter(None, recorded), default=None),
            share=self._marginal(self._spool[KEPT], _MEETS_CONDITIONS, None, {}),
        )

    def overlays(self, quantities: Mapping[str, QuantityReport]) -> dict[str, Overlay]:
        """Overlay the chains on each quantity's worst marginal. Under a condition there are no whole chains to show."""
        overlays = {}
        for name, quantity in quantities.items():
            worst = max(quantity.marginals, key=lambda one: (not one.constant, one.tv_tested or 0, -(one.ess or 0)))
            if quantity.source != "derived" and not worst.constant and not self._measurer.conditions:
                overlays[name] = overlay_of(self._spool[name, (worst.rank or 1) - 1], worst, quantity.discrete)
        return overlays

    def _index(self, election: Election) -> Quantity:
        """Add the election's gerrymandering index to the scores of the ensemble, and of the compared plans."""
        index = Quantity.of(election.version_of(elections.GERRYMANDERING_INDEX))
        name = index.name
        means = add_gerrymandering_index(self._spool, election.share, name, self._districts)
        tried = self._gathered.tried.ranked
        tried[name] = elections.gerrymandering_index(tried[election.share], means)[:, None]
        for values in (self._values[plan.name] for plan in self._comparable):
            if election.share in values:
                values[name] = [float(elections.gerrymandering_index(np.array(values[election.share]), means))]
        return index

    def _district(self, plan: Compared, district: int) -> records.DistrictReport:
        graph = self._ensemble.graph
        own, people = plan.plan.own_people(graph), plan.plan.rounded_people(graph)[district]
        found = {one: float(plan.scored[one.name][0, district]) for one in self._measurer.of_districts}
        found = {one: value for one, value in found.items() if np.isfinite(value)}
        return records.DistrictReport(
            district=plan.plan.labels[district],
            population=None if own is None else own[district],
            overlap=self._gathered.shared[plan.name][district] / people if plan.comparable and people else None,
            values={one.name: value for one, value in found.items()},
            marginals={
                one.name: self._marginal(self._spool[plan.name, one.name, district], one, None, {plan.name: value})
                for one, value in found.items()
                if plan.comparable
                and self._has_enough((one.name, 0))
                and self._has_enough((plan.name, one.name, district))
            },
        )

    def _marginal(
        self, series: Series, quantity: Quantity, rank: int | None, plans: Mapping[str, float]
    ) -> MarginalReport:
        origin = self._ensemble.origin
        steps = self._ensemble.size * (origin.step(1) - origin.step(0))
        return report_marginal(series, quantity, rank, plans, origin.rule, steps)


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

    # A plan wins j seats exactly when its j-th highest share passes a half, so the ranks' quantiles give the seats'.
    low, median, high = (curve([one.quantiles[level] for one in shares.marginals]) for level in (0, 2, 4))
    ranked = {plan.name: plan.values.get(shares.name, ()) for plan in plans}
    curves = {name: curve(values) for name, values in ranked.items() if len(values) == len(shares.marginals)}
    return records.SeatsVotes(votes=_VOTES.tolist(), low=low, median=median, high=high, plans=curves)


def _convergence(progress: Progress, draws: range) -> records.Convergence:
    found = progress.final_diagnostics
    return records.Convergence(
        rule=progress.rule,
        thresholds=progress.thresholds,
        rhat_max=found.rhat_max if found else None,
        tv_max=found.tv_max if found else None,
        tv_pooled=found.tv_pooled if found else None,
        tv_tested=found.tv_tested if found else None,
        ess_min=found.ess_min if found else None,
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
