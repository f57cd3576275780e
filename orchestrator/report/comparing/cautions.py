"""The ensembles' cautions, brief enough for a summary. An appendix gives each in full."""

from collections.abc import Iterator, Mapping, Sequence

from cyclewalk.orchestrator.analysis.criteria import DEVIATION
from cyclewalk.orchestrator.analysis.scores import COMPACTNESS
from cyclewalk.orchestrator.report.comparing.members import Member, Sample, listed, names
from cyclewalk.orchestrator.report.comparison import looser_standards
from cyclewalk.orchestrator.report.records import PlanReport, QuantityReport


def cautions(members: Sequence[Member], unlike: Sequence[str]) -> Iterator[str]:
    """Give each caution once, after the names of the ensembles that it is about."""
    owners: dict[str, list[Member]] = {}
    for member in members:
        for caution in dict.fromkeys(_own(member)):
            owners.setdefault(caution, []).append(member)
    for caution, own in owners.items():
        yield f"{'Every ensemble' if len(own) == len(members) else names(own)}: {caution}"
    if unlike:
        yield (
            "The ensembles read the map or its columns differently, so these scores do not mean the same in each, and "
            f"are not compared: {listed(unlike)}."
        )


def _own(member: Member) -> Iterator[str]:
    """Yield the cautions of an ensemble's own report. Those on standards leave their figures to a table."""
    if not isinstance(member, Sample):
        yield from filter(None, [member.origin.caution])
        return
    findings, shortened = member.findings, dict[str, str]()
    quantities = findings.by_name
    whose = "The rules" if member.origin.has_distribution else "The rules that the plans were checked against"
    for plan in findings.plans:
        if not plan.allowed:
            yield f"{whose} would not allow {plan.name}."
        if plan.unfair:
            gap = _gap(plan, "ensemble_looser", quantities)
            shortened[plan.unfair.caution] = f"This comparison is not like for like. {gap}"
        if caution := looser_standards(plan, quantities, findings.noun):
            shortened[caution] = _gap(plan, "plan_looser", quantities)
    yield from map(shortened.get, findings.cautions, findings.plain_cautions)


def _gap(plan: PlanReport, verdict: str, quantities: Mapping[str, QuantityReport]) -> str:
    def standard(name: str) -> str:
        if name == DEVIATION:
            return "equal population"
        return "compactness" if quantities[name].topic == COMPACTNESS else "splits"

    standards = listed(sorted({standard(one.quantity) for one in plan.fairness if one.verdict == verdict}))
    return (
        f"{plan.name} does {'worse' if verdict == 'plan_looser' else 'better'} than a typical plan on {standards}, by "
        "at least one measure. Its other differences may come from that."
    )
