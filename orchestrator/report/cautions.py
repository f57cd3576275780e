"""What qualifies the verdict, and so stands beside it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cyclewalk.core.errors import some
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.inputs.columns import Caution
from cyclewalk.orchestrator.inputs.maps.votes import uncontested
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.report.comparison import Compared, looser_standards
from cyclewalk.orchestrator.report.records import PlanReport, QuantityReport, Where


def cautions(
    measurer: Measurer,
    compared: Sequence[Compared],
    quantities: Mapping[str, QuantityReport],
    plans: Sequence[PlanReport],
    where: Where | None,
) -> Iterator[str]:
    ensemble, origin = measurer.ensemble, measurer.ensemble.origin
    if origin.caution:
        yield origin.caution
    yield from (plan.unfair.caution for plan in plans if plan.unfair)
    yield from filter(None, (looser_standards(plan, quantities) for plan in plans))
    yield from origin.cautions(
        ensemble, {one.name: one.plan.assignment for one in compared if not one.rounded_violations}
    )
    if where:
        yield from _of_conditions(where, quantities, plans)
    elif origin.converged and (later := _later_misses(quantities, plans, measurer)):
        yield (
            "The verdict is on what the run recorded. These were scored afterwards and miss the stop rule, so their "
            f"figures are less sure: {some(later, 20)}. A longer run would make them surer."
        )
    for plan in plans:
        if same := [one.district for one in plan.by_district if one.overlap and np.isclose(one.overlap, 1, 1e-12, 0)]:
            yield (
                f"Every sampled plan keeps the people of these districts of {plan.name} together, so the comparison "
                f"says little or nothing about them: {some(same, 30)}."
            )
    yield from _without_votes(measurer, quantities, plans)
    # A store of an earlier version has no such note in its graph.
    votes = {name: map(ensemble.graph.counts, pair) for name, pair in ensemble.recording.election.items()}
    races = [uncontested(name, first, second, ensemble.graph.population) for name, (first, second) in votes.items()]
    notes_on_plans = [str(note) for one in compared for note in one.plan.notes if isinstance(note, Caution)]
    yield from dict.fromkeys(
        [*map(str, filter(None, races)), *measurer.graph.provenance.get("cautions", ()), *notes_on_plans]
    )


def _without_votes(
    measurer: Measurer, quantities: Mapping[str, QuantityReport], plans: Sequence[PlanReport]
) -> Iterator[str]:
    size = quantities["cut_edges"].marginals[0].size
    for election in measurer.elections:
        owners = [
            f"{'District' if len(empty) == 1 else 'Districts'} {some(empty, 12)} of {plan.name}"
            for plan in plans
            if (empty := [one.district for one in plan.by_district if election.share not in one.values])
        ]
        if election.share not in quantities:
            owners.append("a district of all or nearly all of the sampled plans")
        elif lacking := size - quantities[election.share].marginals[0].size:
            owners.append(f"a district of {lacking:,} of the {size:,} sampled plans")
        if owners:
            yield (
                f"There are no votes ({election.title}) in {', or in '.join(owners)}. Such a district has no vote "
                "share and no winner. Its plan's partisan scores are of the other districts, and that plan is left out "
                "of the shares by rank and the seats-votes curve."
            )


def _later_misses(
    quantities: Mapping[str, QuantityReport], plans: Sequence[PlanReport], measurer: Measurer
) -> list[str]:
    """Name the quantities that were scored after the run, and that miss its stop rule."""
    later = [measurer.in_full(one) for one in quantities.values() if one.source != "recorded" and one.misses_rule]
    return later + [
        f"{measurer.in_full(quantity)} in {'District' if len(districts) == 1 else 'Districts'} "
        f"{some(districts, 5)} of {plan.name}"
        for plan in plans
        for name, quantity in quantities.items()
        if (districts := [one.district for one in plan.by_district if name in one.missing_rule])
    ]


def _of_conditions(
    where: Where, quantities: Mapping[str, QuantityReport], plans: Sequence[PlanReport]
) -> Iterator[str]:
    if any(one.misses_rule for one in quantities.values() if one.source == "recorded"):
        yield (
            f"The verdict is on the whole run. The {where.size:,} plans that meet the condition are worth as few as "
            f"{wording.ess(where.ess)} independent ones, and by themselves miss the stop rule."
        )
    if where.share.meets_rule is False:
        yield "How often a plan meets the condition misses the stop rule, so the plans kept may not be representative."
    if outside := [plan.name for plan in plans if plan.meets_where is False]:
        yield f"The condition that the sampled plans must meet is not met by {some(outside, 12)}."
