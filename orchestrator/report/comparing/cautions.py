"""Shorten the ensembles' cautions for the comparison's summary. An appendix gives each in full."""

from collections.abc import Iterator, Mapping, Sequence

from cyclewalk.orchestrator.analysis.criteria import DEVIATION
from cyclewalk.orchestrator.analysis.scores import COMPACTNESS
from cyclewalk.orchestrator.report.comparing.members import Member, Sample, listed, names
from cyclewalk.orchestrator.report.comparison import looser_standards
from cyclewalk.orchestrator.report.records import PlanReport, QuantityReport


def cautions(members: Sequence[Member], unlike: Sequence[str]) -> Iterator[str]:
    """Yield each caution once, led by the names of its ensembles. `unlike` lists the scores defined differently."""
    members_by_caution: dict[str, list[Member]] = {}
    for member in members:
        for caution in dict.fromkeys(_cautions_of(member)):
            members_by_caution.setdefault(caution, []).append(member)
    for caution, concerned in members_by_caution.items():
        yield f"{'Every ensemble' if len(concerned) == len(members) else names(concerned)}: {caution}"
    if unlike:
        yield (
            "The ensembles read the map or its columns differently, so these scores do not mean the same in each, and "
            f"are not compared: {listed(unlike)}."
        )


def _cautions_of(member: Member) -> Iterator[str]:
    """Yield the cautions of an ensemble's own report. Those on standards lose their figures, which a table shows."""
    if not isinstance(member, Sample):
        yield from filter(None, [member.origin.why_unreliable])
        return
    findings, shortened = member.findings, dict[str, str]()
    quantities = findings.by_name
    whose = "The rules" if member.origin.has_distribution else "The rules that the plans were checked against"
    for plan in findings.plans:
        if not plan.allowed:
            yield f"{whose} would not allow {plan.name}."
        if plan.unfair:
            gap = _standards_sentence(plan, "ensemble_looser", quantities)
            shortened[plan.unfair.caution] = f"This comparison is not like for like. {gap}"
        if caution := looser_standards(plan, quantities, findings.noun):
            shortened[caution] = _standards_sentence(plan, "plan_looser", quantities)
    # Each caution is replaced by its short form if it has one, and otherwise by its plain wording.
    yield from map(shortened.get, findings.cautions, findings.plain_cautions)


def _standards_sentence(plan: PlanReport, verdict: str, quantities: Mapping[str, QuantityReport]) -> str:
    """Name the standards (population, compactness, splits) on which the plan has this `Criterion.verdict`."""

    def standard(name: str) -> str:
        if name == DEVIATION:
            return "equal population"
        return "compactness" if quantities[name].topic == COMPACTNESS else "splits"

    standards = listed(sorted({standard(one.quantity) for one in plan.fairness if one.verdict == verdict}))
    return (
        f"{plan.name} does {'worse' if verdict == 'plan_looser' else 'better'} than a typical plan on {standards}, by "
        "at least one measure. Its other differences may come from that."
    )
