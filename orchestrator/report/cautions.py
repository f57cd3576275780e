"""The cautions that a report prints beside its verdict."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cyclewalk.core.errors import some
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.inputs.columns import Caution
from cyclewalk.orchestrator.inputs.maps.votes import uncontested_warning
from cyclewalk.orchestrator.inputs.plans.parts import list_labels
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.report.comparison import Compared, looser_standards
from cyclewalk.orchestrator.report.plain import Detailed
from cyclewalk.orchestrator.report.records import MarginalReport, PlanReport, QuantityReport, Where


def cautions(
    measurer: Measurer,
    compared: Sequence[Compared],
    quantities: Mapping[str, QuantityReport],
    plans: Sequence[PlanReport],
    where: Where | None,
) -> Iterator[str]:
    """Yield each caution as text. A `Detailed` one also carries the brief form that the summary prints."""
    ensemble, origin = measurer.ensemble, measurer.ensemble.origin
    if origin.why_unreliable:
        yield origin.why_unreliable
    yield from (Detailed(plan.unfair.caution, plan.unfair.gap) for plan in plans if plan.unfair)
    yield from filter(None, (looser_standards(plan, quantities, origin.noun) for plan in plans))
    yield from origin.cautions(
        ensemble, {one.name: one.plan.assignment for one in compared if not one.rounded_violations}
    )
    if where:
        yield from _cautions_on_where(where, quantities, plans)
    elif origin.converged and (later := [name for name, _ in later_misses(quantities, plans, measurer)]):
        yield Detailed(
            "The verdict is on what the run recorded. These were scored afterwards and miss the stop rule, so their "
            f"figures are less sure: {some(later, 20)}. A longer run would make them surer.",
            "Some comparisons that were made after the plans were drawn fail a check of precision, and so are less "
            "sure. Any that this summary gives is marked.",
        )
    for plan in plans:
        overlaps = {one.district: one.overlap for one in plan.by_district if one.overlap}
        if intact := [district for district, share in overlaps.items() if np.isclose(share, 1, rtol=1e-12, atol=0)]:
            yield (
                f"All the {origin.noun} keep the people of these districts of {plan.name} together, so the comparison "
                f"says little or nothing about them: {some(intact, 30)}."
            )
    yield from _without_votes(measurer, quantities, plans)
    # Uncontested races are looked for again, since an older store's graph has no caution about them.
    votes = {name: map(ensemble.graph.counts, pair) for name, pair in ensemble.recording.election.items()}
    on_races = [
        uncontested_warning(name, first, second, ensemble.graph.population) for name, (first, second) in votes.items()
    ]
    notes_on_plans = [str(note) for one in compared for note in one.plan.notes if isinstance(note, Caution)]
    yield from dict.fromkeys(
        [*map(str, filter(None, on_races)), *measurer.graph.provenance.get("cautions", ()), *notes_on_plans]
    )


def _without_votes(
    measurer: Measurer, quantities: Mapping[str, QuantityReport], plans: Sequence[PlanReport]
) -> Iterator[str]:
    """Yield a caution for each election in which some district, compared or sampled, has no votes."""
    size, noun = quantities["cut_edges"].marginals[0].size, measurer.ensemble.origin.noun  # every plan has that score
    for election in measurer.elections:
        districts = [
            f"{list_labels('District', empty, 12)} of {plan.name}"
            for plan in plans
            if (empty := [one.district for one in plan.by_district if election.share_name not in one.values])
        ]
        if election.share_name not in quantities:
            districts.append(f"a district of all or nearly all of the {noun}")
        elif lacking := size - quantities[election.share_name].marginals[0].size:
            districts.append(f"a district of {lacking:,} of the {size:,} {noun}")
        if districts:
            yield (
                f"There are no votes ({election.title}) in {', or in '.join(districts)}. Such a district has no vote "
                "share and no winner. Its plan's partisan scores are of the other districts, and that plan is left out "
                "of the shares by rank and the seats-votes curve."
            )


def later_misses(
    quantities: Mapping[str, QuantityReport], plans: Sequence[PlanReport], measurer: Measurer
) -> Iterator[tuple[str, Sequence[MarginalReport]]]:
    """Yield the title and marginals of each quantity that was scored after the run and that fails the stop rule."""
    for quantity in quantities.values():
        if quantity.source != "recorded" and quantity.misses_rule:
            yield measurer.in_full(quantity), quantity.marginals
    for plan in plans:
        for name, quantity in quantities.items():
            if missed := {one.district: one.marginals[name] for one in plan.by_district if name in one.missing_rule}:
                districts = list_labels("District", list(missed))
                yield f"{measurer.in_full(quantity)} in {districts} of {plan.name}", list(missed.values())


def _cautions_on_where(
    where: Where, quantities: Mapping[str, QuantityReport], plans: Sequence[PlanReport]
) -> Iterator[str]:
    if any(one.misses_rule for one in quantities.values() if one.source == "recorded"):
        yield (
            f"The verdict is on the whole ensemble. The {where.size:,} plans that meet the condition are worth as "
            f"few as {wording.ess(where.ess)} independent ones, and by themselves fail a check of precision."
        )
    if where.share.meets_rule is False:
        yield "How often a plan meets the condition is not measured well, so the plans kept may not be representative."
    if outside := [plan.name for plan in plans if plan.meets_where is False]:
        yield f"The condition that the ensemble's plans must meet is not met by {some(outside, 12)}."
