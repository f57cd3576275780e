"""From a stored run to everything that a report shows."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata

import numpy as np

from cyclewalk.core.diagnostics.marginals import LEAST_DRAWS, LEVELS
from cyclewalk.core.errors import InputError, plural
from cyclewalk.core.graph import Floats
from cyclewalk.orchestrator.analysis import elections
from cyclewalk.orchestrator.analysis.description import describe_run
from cyclewalk.orchestrator.analysis.elections import Election
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.measuring import Matching, Measurer
from cyclewalk.orchestrator.analysis.scores import Quantity
from cyclewalk.orchestrator.report import comparison, methods, records
from cyclewalk.orchestrator.report.cautions import cautions, of_reach, of_reading
from cyclewalk.orchestrator.report.comparison import Compared
from cyclewalk.orchestrator.report.findings import INDEX, choose
from cyclewalk.orchestrator.report.marginals import Overlay, Series, Spool, overlay_of, report_marginal
from cyclewalk.orchestrator.report.methods import RepeatCommands
from cyclewalk.orchestrator.report.records import MarginalReport, PlanReport, QuantityReport

# MERGED: The one pass over the stored plans.
KEPT = "draws kept"  # 1 at each draw that meets the conditions, and else 0
_SAMPLES, _SAMPLE_DISTRICTS = 4, 6_000


@dataclass(eq=False)
class Gathered:
    """The spool has a series for each (quantity, place in rank), and for each (plan, quantity, district)."""

    spool: Spool
    size: int  # of the plans that meet the conditions
    shared: dict[str, Floats]  # by compared plan: each district's mean number of people in its match
    unit_means: dict[str, Floats]  # by quantity: each unit's mean, over the plans, of its district's value
    districts: dict[str, Floats]  # by quantity: its value in each district of some evenly spaced plans


def gather(
    spool: Spool,
    ensemble: Ensemble,
    measurer: Measurer,
    compared: Sequence[Compared],
    tick: Callable[[int, int], object],
) -> Gathered:
    comparable = [one for one in compared if one.comparable]
    first = comparable[0] if comparable else None
    measurer.check_conditions(first.plan if first else None)
    shared = {one.name: np.zeros(len(one.plan.labels)) for one in comparable}
    mapped = measurer.main_quantities if compared else []
    unit_sums = {name: np.zeros(measurer.graph.nodes) for name in mapped}
    sample = np.empty((0, len(measurer.main_quantities), measurer.districts))
    done, size, stride = 0, 0, 1
    for chain, span in ensemble.spans():
        batch = measurer.of_draws(chain, span)
        matchings = {one.name: Matching.of(batch, one.plan.assignment) for one in comparable}
        kept = measurer.kept(batch, first.plan, matchings[first.name]) if first else measurer.kept(batch)
        if measurer.main_quantities:
            rows = np.flatnonzero(kept)[-size % stride :: stride]
            sample = np.concatenate(
                [sample, np.stack([batch[name][rows] for name in measurer.main_quantities], axis=1)]
            )
            while len(sample) * measurer.districts > _SAMPLE_DISTRICTS:
                sample, stride = sample[::2], 2 * stride
        size += int(kept.sum())
        spool.append(KEPT, kept.astype(np.float64))
        for quantity in measurer.quantities:
            for place, values in enumerate(batch.ranked(quantity.name)[kept].T):
                spool.append((quantity.name, place), values)
        for name, matching in matchings.items():
            shared[name] += matching.shared[kept].sum(axis=0)
            for quantity in measurer.of_districts:
                for district, values in enumerate(matching.ordered(batch[quantity.name])[kept].T):
                    spool.append((name, quantity.name, district), values)
        for name, sums in unit_sums.items():
            sums += np.take_along_axis(batch[name][kept], batch.plans[kept], axis=1).sum(axis=0)
        tick(done := done + len(span), ensemble.size)
    shared, unit_sums = ({name: sums / max(size, 1) for name, sums in each.items()} for each in (shared, unit_sums))
    districts = {name: sample[:, place].ravel() for place, name in enumerate(measurer.main_quantities)}
    return Gathered(spool, size, shared, unit_sums, districts)


def add_gerrymandering_index(spool: Spool, share: str, name: str, districts: int) -> Floats:
    """Spools it as `name`, and returns the mean shares by rank that it is measured from."""
    ranks = [spool[share, place] for place in range(districts)]
    means = np.array([sum(values.sum() for _, _, values in rank.pieces()) / rank.size for rank in ranks])
    step = max(1, 2**20 // districts)
    for start in range(0, ranks[0].size, step):
        shares = np.column_stack([rank.read(0, start, min(start + step, rank.size)) for rank in ranks])
        spool.append((name, 0), elections.gerrymandering_index(shares, means))
    return means


def sample_places(gathered: Gathered, ensemble: Ensemble) -> list[tuple[int, int]]:
    """The chain and draw at the end of each quarter of the kept plans: fixed in advance, so that nobody picked them."""
    wanted = np.array([max(1, (quarter + 1) * gathered.size // _SAMPLES) - 1 for quarter in range(_SAMPLES)])
    places, before = [], 0
    for chain, start, flags in gathered.spool[KEPT].pieces():
        kept = start + np.flatnonzero(flags)
        here = wanted[(wanted >= before) & (wanted < before + len(kept))] - before
        places += [(ensemble.chains[chain], ensemble.draws[draw]) for draw in kept[here].tolist()]
        before += len(kept)
    return places


_VOTES = np.arange(120, 281) / 400  # the statewide shares of a seats-votes curve
_MEETS_CONDITIONS = Quantity(name="where", source="derived", topic="", title="", meaning="", discrete=True)


@dataclass(frozen=True, eq=False)
class Analysis:
    """The findings, and what only the figures need."""

    findings: records.Findings
    ensemble: Ensemble
    measurer: Measurer
    compared: Sequence[Compared]
    overlays: dict[str, Overlay]  # by quantity
    unit_means: dict[str, Floats]  # these two are as gathered
    districts: dict[str, Floats]
    samples: list[tuple[int, int]]  # the chain and draw of each sampled plan that is mapped


def analyse(
    ensemble: Ensemble, measurer: Measurer, compared: Sequence[Compared], tick: Callable[[int, int], object]
) -> Analysis:
    if len(ensemble.draws) < LEAST_DRAWS:
        raise InputError(
            f"{ensemble.progress.name} has {plural(len(ensemble.draws), 'draw')} a chain, and a report needs "
            f"{LEAST_DRAWS}. 'cyclewalk status' shows how far it is."
        )
    progress, run = ensemble.progress, describe_run(ensemble, measurer.sampled_graph)
    repeat = RepeatCommands.of(run, measurer, compared)
    with tempfile.TemporaryFile() as file:
        gathered = gather(Spool(file, len(ensemble.chains), ensemble.size), ensemble, measurer, compared, tick)
        summary = _Summary(ensemble, measurer, compared, gathered)
        quantities = {one.name: one for one in summary.quantities()}
        plans = [summary.plan(one, repeat, quantities) for one in compared]
        where, overlays = summary.where(quantities), summary.overlays(quantities)
        samples = sample_places(gathered, ensemble)
    found, searches = choose(plans, quantities, measurer)
    text, references = methods.methods(ensemble, run, measurer, bool(compared), where)
    topics = {one.topic for one in quantities.values()}
    findings = records.Findings(
        state=progress.state,
        verdict=progress.verdict,
        converged=progress.converged,
        synthetic=run.synthetic,
        cautions=(
            *cautions(ensemble, measurer, run, quantities, plans, where),
            *of_reach(ensemble, measurer.sampled_graph, compared),
            *of_reading(measurer.graph, compared),
        ),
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
        elections=tuple(_election(one, quantities[one.share], plans) for one in measurer.elections),
        methods=text,
        references=references,
        convergence=_convergence(ensemble),
        run=run,
        added_files=repeat.added_files,
        added_notes=tuple(measurer.notes),
        commands=repeat.commands,
        report_version=metadata.version("cyclewalk"),
    )
    return Analysis(findings, ensemble, measurer, compared, overlays, gathered.unit_means, gathered.districts, samples)


class _Summary:
    """Reads the spool, one marginal at a time."""

    def __init__(
        self, ensemble: Ensemble, measurer: Measurer, compared: Sequence[Compared], gathered: Gathered
    ) -> None:
        self._ensemble, self._measurer, self._gathered, self._spool = ensemble, measurer, gathered, gathered.spool
        self._districts, self._least = ensemble.store.spec.districts, LEAST_DRAWS * len(ensemble.chains)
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
        for quantity in (*self._measurer.quantities, *map(self._index, self._measurer.elections)):
            known = [plan.name for plan in self._comparable if quantity.name in self._values[plan.name]]
            # A score such as the declination may be undefined for nearly all plans, or for all that are compared.
            if self._spool[quantity.name, 0].size < self._least or (
                quantity.source == "derived" and self._comparable and not known
            ):
                continue
            marginals = []
            for place in range(self._districts if quantity.ranked else 1):
                values = {plan: self._values[plan][quantity.name][place] for plan in known}
                rank = place + 1 if quantity.ranked else None
                marginals.append(self._marginal(self._spool[quantity.name, place], quantity, rank, values))
            yield QuantityReport(**quantity.model_dump(), marginals=tuple(marginals))

    def plan(self, one: Compared, repeat: RepeatCommands, quantities: Mapping[str, QuantityReport]) -> PlanReport:
        people = np.bincount(one.plan.assignment, self._measurer.sampled_graph.population)
        meets, criteria = None, tuple(comparison.criteria(one.name, quantities, self._measurer))
        if self._measurer.conditions and one.comparable:
            first = self._comparable[0].plan
            meets = bool(self._measurer.kept(one.scored, first, Matching.of(one.scored, first.assignment))[0])
        return PlanReport(
            name=one.name,
            file=repeat.plan_files.get(one.name),
            districts=len(people),
            allowed=not one.violations,
            violations=one.violations,
            notes=one.plan.notes,
            largest_deviation=np.abs(people / people.mean() - 1).max(),
            values=self._values[one.name],
            by_district=tuple(self._district(one, district, count) for district, count in enumerate(people.tolist())),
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
        """None under a condition, whose kept draws are not the chains as they ran."""
        overlays = {}
        for name, quantity in quantities.items():
            worst = max(quantity.marginals, key=lambda one: (not one.constant, one.tv_tested or 0, -(one.ess or 0)))
            if quantity.source != "derived" and not worst.constant and not self._measurer.conditions:
                overlays[name] = overlay_of(self._spool[name, (worst.rank or 1) - 1], worst, quantity.discrete)
        return overlays

    def _index(self, election: Election) -> Quantity:
        name = INDEX.format(election.name)
        means = add_gerrymandering_index(self._spool, election.share, name, self._districts)
        for values in (self._values[plan.name] for plan in self._comparable):
            values[name] = [float(elections.gerrymandering_index(np.array(values[election.share]), means))]
        meaning = "How far the districts' vote shares, in order, are from the sampled plans' average."
        return Quantity(
            name=name, source="derived", topic=election.topic, title="Gerrymandering index", meaning=meaning
        )

    def _district(self, plan: Compared, district: int, people: float) -> records.DistrictReport:
        found = {one: float(plan.scored[one.name][0, district]) for one in self._measurer.of_districts}
        found = {one: value for one, value in found.items() if np.isfinite(value)}
        return records.DistrictReport(
            district=plan.plan.labels[district],
            population=people,
            overlap=self._gathered.shared[plan.name][district] / people if plan.comparable and people else None,
            values={one.name: value for one, value in found.items()},
            marginals={
                one.name: self._marginal(self._spool[plan.name, one.name, district], one, None, {plan.name: value})
                for one, value in found.items()
                if plan.comparable
            },
        )

    def _marginal(
        self, series: Series, quantity: Quantity, rank: int | None, plans: Mapping[str, float]
    ) -> MarginalReport:
        steps = self._ensemble.size * (self._ensemble.store.spec.thin or 1)
        return report_marginal(series, quantity, rank, plans, self._ensemble.progress.rule, steps)


def _election(election: Election, shares: QuantityReport, plans: Sequence[PlanReport]) -> records.ElectionReport:
    def curve(values: Sequence[float]) -> list[int]:
        return elections.seats_after_swing(np.array(values), _VOTES - election.statewide).tolist()

    # A plan wins j seats just when its j-th highest share passes a half, so the ranks' quantiles give the seats'.
    low, median, high = (curve([one.quantiles[level] for one in shares.marginals]) for level in (0, 2, 4))
    curves = {plan.name: curve(plan.values[shares.name]) for plan in plans if plan.districts == len(shares.marginals)}
    return records.ElectionReport(
        name=election.name,
        title=election.title,
        parties=election.parties,
        statewide=election.statewide,
        seats_votes=records.SeatsVotes(votes=_VOTES.tolist(), low=low, median=median, high=high, plans=curves),
    )


def _convergence(ensemble: Ensemble) -> records.Convergence:
    progress, steps = ensemble.progress, Counter[str]()
    for chain in progress.chains:
        steps.update(chain.counters)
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
        history=tuple(point for point in progress.history if point.draws <= ensemble.draws.stop),
        steps=dict(steps),
        proposals=progress.proposals,
        tempering=progress.tempering,
        round_trips=tuple(chain.ladder.round_trips for chain in progress.chains if chain.ladder),
        edge_test=progress.edge_test,
        unmoved=progress.unmoved,
        reach_test=progress.reach_test,
    )
