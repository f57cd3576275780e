"""What qualifies the verdict, and so stands beside it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cyclewalk.chain_actor.store.manifest import version_changes
from cyclewalk.core import description
from cyclewalk.core.errors import plural, some
from cyclewalk.core.feasibility import is_coarse
from cyclewalk.core.graph import Graph
from cyclewalk.core.reach import Census
from cyclewalk.orchestrator.analysis.description import Description
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.inputs.columns import Caution
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.report.comparison import Compared, looser_standards
from cyclewalk.orchestrator.report.records import PlanReport, QuantityReport, Where
from cyclewalk.orchestrator.settings.run import StopRule


def cautions(
    ensemble: Ensemble,
    measurer: Measurer,
    run: Description,
    quantities: Mapping[str, QuantityReport],
    plans: Sequence[PlanReport],
    where: Where | None,
) -> Iterator[str]:
    progress, spec = ensemble.progress, ensemble.store.spec
    if ensemble.caution:
        yield ensemble.caution
    yield from (plan.unfair.caution for plan in plans if plan.unfair)
    yield from filter(None, (looser_standards(plan, quantities) for plan in plans))
    rule, usual = progress.rule, StopRule()
    if rule.max_rhat > usual.max_rhat or rule.max_tv > usual.max_tv or rule.min_ess < usual.min_ess:
        yield (
            f"The stop rule was set looser than the default, which is R-hat at most {usual.max_rhat:g}, TV at most "
            f"{usual.max_tv:g} and ESS at least {usual.min_ess:,.0f}."
        )
    if where:
        yield from _of_conditions(where, quantities, plans)
    elif progress.converged and (later := _later_misses(quantities, plans, measurer)):
        yield (
            "The verdict is on what the run recorded. These were scored afterwards and miss the stop rule, so their "
            f"figures are less sure: {some(later, 20)}. A longer run would make them surer."
        )
    if ensemble.draws.start:
        yield (
            f"Warm-up was too short. The verdict and this report leave out each chain's first "
            f"{plural(ensemble.draws.start, 'draw')}."
        )
    if spec.start_col is not None:
        yield "All chains began at one plan, so their agreement is weaker evidence than from random starts."
    yield from progress.warnings
    for plan in plans:
        if same := [one.district for one in plan.by_district if one.overlap and np.isclose(one.overlap, 1, 1e-12, 0)]:
            yield (
                f"Every sampled plan keeps the people of these districts of {plan.name} together, so the comparison "
                f"says little or nothing about them: {some(same, 30)}."
            )
    yield from description.cautions(spec)
    if changes := version_changes(run.versions, run.latest_versions):
        yield f"The run was resumed with other software ({'; '.join(changes)}), so a repeat may give other draws."


def of_reach(ensemble: Ensemble, graph: Graph, compared: Sequence[Compared]) -> Iterator[str]:
    """Signs that the run could not reach every legal plan."""
    progress, store = ensemble.progress, ensemble.store
    if not is_coarse(graph, store.spec):
        return
    if legal := [one for one in compared if not one.violations]:
        census = Census(graph, store.spec, store.chosen_plans, ensemble.chains, ensemble.draws, progress.ess_min)
        for one in legal:
            if (found := census.shortfall_of_plan(one.plan.assignment)) is not None:
                drawn = round(found.drawn * ensemble.size)
                how_often = f"drawn only {plural(drawn, 'time')}" if drawn else "never drawn"
                yield (
                    f"{one.name} keeps every rule, and by its weight should be about "
                    f"{wording.percent(found.probability)} of the sampled plans, yet it was {how_often}. The sampler "
                    "has missed part of the distribution, so do not conclude that the plan is an outlier."
                )
    if progress.converged and progress.predates_reach_test:
        yield (
            "On a map as coarse as this one, chains can agree and still miss legal plans. This verdict is from a "
            "version that did not look for those. 'cyclewalk resume' gives it again, with that test."
        )


def of_reading(graph: Graph, compared: Sequence[Compared]) -> list[str]:
    """The readers' notes that bear on the figures."""
    of_plans = [str(note) for one in compared for note in one.plan.notes if isinstance(note, Caution)]
    return list(dict.fromkeys([*graph.provenance.get("cautions", ()), *of_plans]))


def _later_misses(
    quantities: Mapping[str, QuantityReport], plans: Sequence[PlanReport], measurer: Measurer
) -> list[str]:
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
