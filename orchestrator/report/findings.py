"""The first page's sentences, chosen by a rule that knows nothing of the results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from typing import Literal

from cyclewalk.orchestrator.analysis.elections import GERRYMANDERING_INDEX
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.report import records
from cyclewalk.orchestrator.report.records import Finding, MarginalReport, PlanReport, QuantityReport, Search, Standing

TAIL = 0.025  # a value stands out if at most this share of sampled plans are as extreme or more
MOST_SHOWN = 6  # of each plan
WEAK_MATCH = 0.5  # an overlap below this


@dataclass(frozen=True)
class _Comparison:
    quantity: QuantityReport
    marginal: MarginalReport
    standing: Standing
    district: str | None = None
    overlap: float | None = None

    @property
    def rarity(self) -> tuple[float, float]:
        distance = abs(self.standing.value - self.marginal.median) / (self.marginal.sd or 1e-300)
        return self.standing.as_extreme / self.marginal.size, -distance


def stands_out(quantity: QuantityReport, marginal: MarginalReport, standing: Standing) -> bool:
    # A low index says only that the plan is very ordinary.
    ordinary = quantity.name.endswith(f".{GERRYMANDERING_INDEX.name}") and standing.side == "low"
    return standing.as_extreme <= TAIL * marginal.size and not ordinary


def choose(
    plans: Sequence[PlanReport], quantities: Mapping[str, QuantityReport], measurer: Measurer
) -> tuple[tuple[Finding, ...], tuple[Search, ...]]:
    """Choose each plan's findings: its seats, and then the rarest values from each kind of comparison in turn."""
    seats = [quantities[f"{one.name}.seats"] for one in measurer.elections[:1]]
    findings, searches, size = [], [], quantities["cut_edges"].marginals[0].size
    for plan in plans:
        kinds = list(_kinds(plan, quantities, measurer))
        if not (every := list(chain(*kinds))):
            continue
        findings += [_finding("seats", one, measurer, size) for one in every if one.quantity in seats]
        rare = [
            sorted(
                (one for one in kind if stands_out(one.quantity, one.marginal, one.standing)),
                key=lambda one: one.rarity,
            )
            for kind in kinds
        ]
        turns = zip_longest(*([one for one in kind if one.quantity not in seats] for kind in rare))
        chosen = [one for one in chain(*turns) if one][:MOST_SHOWN]
        shown = [one for one in chain(*rare) if one in chosen]
        findings += [_finding("stands_out", one, measurer, size) for one in shown]
        if not any(rare):
            text = f"None of the {len(every):,} quantities that were looked at stands out from the sampled plans."
            findings.append(Finding(kind="nothing_stands_out", plan=plan.name, text=text))
        also = sum(one.quantity in seats for one in chain(*rare))
        searches.append(
            Search(plan=plan.name, looked_at=len(every), stand_out=sum(map(len, rare)), shown=len(shown) + also)
        )
    if not findings:
        counts = [one for one in _whole(quantities, measurer) if one.discrete]
        findings = [_of_the_ensemble(one, measurer) for one in counts[:MOST_SHOWN]]
    return tuple(findings), tuple(searches)


def _whole(quantities: Mapping[str, QuantityReport], measurer: Measurer) -> list[QuantityReport]:
    """List the whole-plan quantities of the main election and the groups or, with neither, of every topic."""
    topics = {one.topic for one in measurer.elections[:1]} | {one.topic for one in measurer.tallies if one.is_group}
    return [one for one in quantities.values() if not one.ranked and (one.topic in topics or not topics)]


def _kinds(
    plan: PlanReport, quantities: Mapping[str, QuantityReport], measurer: Measurer
) -> Iterator[list[_Comparison]]:
    for name in measurer.main_quantities:
        yield [
            _Comparison(quantities[name], found, found.standings[0], one.district, one.overlap)
            for one in plan.by_district
            if (found := one.marginals.get(name))
        ]
    placed = [(one, one.marginals[0].standing_of(plan.name)) for one in _whole(quantities, measurer)]
    yield [_Comparison(one, one.marginals[0], standing) for one, standing in placed if standing]


def _finding(kind: Literal["seats", "stands_out"], found: _Comparison, measurer: Measurer, size: int) -> Finding:
    quantity, marginal, standing = found.quantity, found.marginal, found.standing
    value, median = (records.amount(one, quantity) for one in (standing.value, marginal.median))
    high, count = standing.side == "high", standing.as_extreme
    have, are = ("has", "is") if count <= 1 else ("have", "are")
    if quantity.discrete:
        tail = f"{have} {'as many or more' if high else 'as few or fewer'}"
    else:
        tail = f"{are} {'as high or higher' if high else 'as low or lower'}"
    title, others = measurer.in_full(quantity), "sampled plans"
    if kind == "seats":
        election = measurer.elections[0]
        seat = "seat" if standing.value == 1 else "seats"
        opening = f"The plan has {value} {election.parties[0]} {seat} of {measurer.districts:,} ({election.title})"
    elif found.district is None:
        opening = f"{title}: {value}"
    else:
        opening = f"In District {found.district}, {_in_a_sentence(title)} is {value}"
        others = "sampled districts matched to it"
    if marginal.size < size:
        others += " that have one"
    some = f"{count:,} of" if count else "none of the"
    text = f"{opening}; {some} {marginal.size:,} {others} {tail}. The sampled median is {median}."
    if not standing.below + standing.above:
        text = f"{opening}, as in all {marginal.size:,} sampled plans."
    if found.overlap is not None and found.overlap < WEAK_MATCH:
        text += f" (The match is weak: on average it holds only {found.overlap:.0%} of this district's people.)"
    if marginal.meets_rule is False:
        text += " (This quantity misses the stop rule.)"
    return Finding(
        kind=kind,
        text=text,
        subject=title if found.district is None else f"{title} in District {found.district}",
        plan=standing.plan,
        quantity=quantity.name,
        district=found.district,
        value=standing.value,
        median=marginal.median,
        side=standing.side,
        as_extreme=count,
        out_of=marginal.size,
        percentile=standing.percentile,
        stands_out=stands_out(quantity, marginal, standing),
    )


def _in_a_sentence(title: str) -> str:
    return f"the {title[0].lower()}{title[1:]}" if title.startswith(("White ", "Non-")) else f"the {title}"


def _of_the_ensemble(quantity: QuantityReport, measurer: Measurer) -> Finding:
    (marginal,) = quantity.marginals
    low, median, high = (records.amount(value, quantity) for value in marginal.quantiles[::2])
    spread = f"is {low}" if low == high else f"is from {low} to {high}"
    text = (
        f"{measurer.in_full(quantity)}: the sampled median is {median}, and in at least nine plans in ten it {spread}."
    )
    return Finding(kind="ensemble", text=text, quantity=quantity.name, median=marginal.median, out_of=marginal.size)
