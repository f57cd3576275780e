"""The summary's findings: the author's headline, if any, and then those that a fixed rule chooses."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.orchestrator.analysis.additions import Marginal
from cyclewalk.orchestrator.analysis.elections import GERRYMANDERING_INDEX
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.scores import OWN, Quantity
from cyclewalk.orchestrator.report import records
from cyclewalk.orchestrator.report.chance import TAIL, Kind, is_rare, standing_out
from cyclewalk.orchestrator.report.comparison import Compared
from cyclewalk.orchestrator.report.gathering import Gathered
from cyclewalk.orchestrator.report.records import (
    Finding,
    FindingKind,
    MarginalReport,
    PlanReport,
    QuantityReport,
    Search,
    Standing,
)

MOST_SHOWN = 6  # of each plan's values that stand out
WEAK_MATCH = 0.5  # an overlap below this
_ORDINALS = ("", "second-", "third-", "fourth-", "fifth-", "sixth-", "seventh-", "eighth-", "ninth-")


@dataclass(frozen=True)
class _Comparison:
    quantity: QuantityReport
    marginal: MarginalReport
    standing: Standing
    district: str | None = None  # the plan's district that has the value
    is_matched: bool = False
    overlap: float | None = None

    @property
    def kind(self) -> Kind:
        return self.quantity.name, self.is_matched

    @property
    def place(self) -> Marginal:
        rank, district = (None, self.district) if self.is_matched else (self.marginal.rank, None)
        return Marginal(self.quantity.name, rank, district)

    @property
    def stands_out(self) -> bool:
        return stands_out(self.quantity, self.marginal, self.standing)

    @property
    def rarity(self) -> tuple[float, float]:
        distance = abs(self.standing.value - self.marginal.median) / (self.marginal.sd or 1e-300)
        return self.standing.as_extreme / self.marginal.size, -distance


def stands_out(quantity: QuantityReport, marginal: MarginalReport, standing: Standing) -> bool:
    return bool(is_rare(quantity.name, standing.below, standing.equal, standing.above))


def chosen_headline(text: str | None, measurer: Measurer, compared: Sequence[Compared]) -> Marginal | None:
    """Check the score that the author chose to lead with."""
    if text is None:
        return None
    indices = [Quantity.of(one.version_of(GERRYMANDERING_INDEX)) for one in measurer.elections]
    known = {one.name: one for one in (*measurer.quantities, *indices)}
    headline = Marginal.parsed("--headline", text, known, measurer.districts)
    if headline.district is not None:
        labels = list(dict.fromkeys(label for one in compared if one.comparable for label in one.plan.labels))
        if headline.district not in labels:
            cause = f"the plans have {some(labels, 20)}" if labels else "there is no plan to match with"
            raise InputError(f"--headline names District {headline.district}, but {cause}.")
        if known[headline.name] not in measurer.of_districts:
            raise InputError(f"--headline can take {headline.name} only by rank.")
    return headline


def searched(measurer: Measurer, quantities: Iterable[Quantity]) -> list[str]:
    """Name the scores of a whole plan that are searched: the main election's and the groups' or, with neither, all."""
    topics = {one.topic for one in measurer.elections[:1]} | {one.topic for one in measurer.tallies if one.is_group}
    # Seats on averaged votes turn on any one district near a half, so the mean of the elections' seats stands for them.
    passed_over = {f"{one.name}.seats" for one in measurer.elections[:1]} - {measurer.seats}
    return [
        one.name
        for one in quantities
        if not one.ranked and one.name not in passed_over and (one.topic in topics or not (topics or one.topic == OWN))
    ]


def choose(
    plans: Sequence[PlanReport],
    quantities: Mapping[str, QuantityReport],
    measurer: Measurer,
    headline: Marginal | None,
    gathered: Gathered,
) -> tuple[tuple[Finding, ...], tuple[Search, ...]]:
    """Choose each plan's findings, and count how many some of the ensemble's own plans have by chance."""
    if headline and headline.name not in quantities:
        raise InputError(f"--headline names {headline.name}, which these plans do not have a value of.")
    always: dict[Marginal, FindingKind] = {headline: "chosen"} if headline else {}
    for name in filter(None, [measurer.seats, *measurer.changes]):
        always.setdefault(Marginal(name), "seats" if name == measurer.seats else "change")
    writer = _Writer(measurer, quantities["cut_edges"].marginals[0].size)
    groups = {plan.name: list(_groups(plan, quantities, measurer)) for plan in plans}
    counts = standing_out(dict.fromkeys(one.kind for own in groups.values() for one in chain(*own)), gathered, measurer)
    findings, searches = list[Finding](), []
    for plan in plans:
        if not (every := list(chain(*groups[plan.name]))):
            continue
        for place, kind in always.items():
            if found := _comparison_at(place, plan, quantities):
                findings.append(writer.finding(kind, found))
            elif kind == "chosen":
                findings.append(writer.lacking(place, quantities[place.name], plan))
        rare = [one for one in every if one.stands_out]
        shown = _rarest([[one for one in group if one.place not in always] for group in groups[plan.name]], measurer)
        findings += [writer.finding("stands_out", one) for one in shown]
        if not rare:
            text = f"None of the {len(every):,} values that were looked at stands out from the {writer.noun}."
            findings.append(Finding(kind="nothing_stands_out", plan=plan.name, text=text))
        own = np.sum([counts[kind] for kind in {one.kind for one in every}], axis=0)
        listed = len(shown) + sum(one.place in always for one in rare)
        searches.append(writer.search(plan.name, len(every), len(rare), listed, own))
    if not findings:
        counted = [Marginal(name) for name in searched(measurer, quantities.values()) if quantities[name].discrete]
        places = [one for one in dict.fromkeys([*always, *counted]) if one.name in quantities][:MOST_SHOWN]
        findings = [writer.of_the_ensemble(one, quantities[one.name], one == headline) for one in places]
    return tuple(findings), tuple(searches)


def _groups(
    plan: PlanReport, quantities: Mapping[str, QuantityReport], measurer: Measurer
) -> Iterator[list[_Comparison]]:
    """Yield the comparisons that are searched, in groups that take turns to give a finding."""
    main = [quantities[name] for name in measurer.main_quantities if name in quantities]
    yield from (_ranks(plan, one) for one in main)
    yield [one for name in searched(measurer, quantities.values()) for one in _ranks(plan, quantities[name])]
    yield from (_matches(plan, one) for one in main)


def _ranks(plan: PlanReport, quantity: QuantityReport) -> list[_Comparison]:
    holders = plan.in_order(quantity.name)
    return [
        _Comparison(quantity, marginal, standing, holders[place] if holders else None)
        for place, marginal in enumerate(quantity.marginals)
        if (standing := marginal.standing_of(plan.name))
    ]


def _matches(plan: PlanReport, quantity: QuantityReport) -> list[_Comparison]:
    return [
        _Comparison(quantity, found, found.standings[0], one.district, True, one.overlap)
        for one in plan.by_district
        if (found := one.marginals.get(quantity.name))
    ]


def _comparison_at(place: Marginal, plan: PlanReport, quantities: Mapping[str, QuantityReport]) -> _Comparison | None:
    if (quantity := quantities.get(place.name)) is None:
        return None
    return next((one for one in (*_ranks(plan, quantity), *_matches(plan, quantity)) if one.place == place), None)


def _rarest(groups: Sequence[Sequence[_Comparison]], measurer: Measurer) -> list[_Comparison]:
    """Take the rarest of each group in turn, but no district's value twice. Put the election's first."""
    rare = [sorted((one for one in group if one.stands_out), key=lambda one: one.rarity) for group in groups]
    chosen: dict[tuple[str, str | None], _Comparison] = {}
    for one in filter(None, chain(*zip_longest(*rare))):
        chosen.setdefault((one.quantity.name, one.district), one)
    topics = list(measurer.headings)
    return sorted(
        list(chosen.values())[:MOST_SHOWN],
        key=lambda one: (topics.index(one.quantity.topic), one.district is None, one.is_matched),
    )


class _Writer:
    """Puts comparisons into sentences."""

    def __init__(self, measurer: Measurer, size: int) -> None:
        self._measurer, self._size, self.noun = measurer, size, measurer.ensemble.origin.noun

    def finding(self, kind: FindingKind, found: _Comparison) -> Finding:
        quantity, marginal, standing, place = found.quantity, found.marginal, found.standing, found.place
        text = f"{self._opening(found)} {self._against_the_ensemble(found)}"
        if found.overlap is not None and found.overlap < WEAK_MATCH:
            text += f" (The match is weak: on average it holds only {found.overlap:.0%} of this district's people.)"
        if marginal.meets_rule is False and not self._measurer.ensemble.origin.caution:
            text += " (This comparison is less sure, since it fails a check of precision.)"
        return Finding(
            kind=kind,
            text=_marked(text, kind == "chosen"),
            subject=self._subject(place, quantity),
            plan=standing.plan,
            quantity=quantity.name,
            rank=place.rank,
            district=place.district,
            value=standing.value,
            median=marginal.median,
            side=standing.side,
            as_extreme=standing.as_extreme,
            out_of=marginal.size,
            percentile=standing.percentile,
            stands_out=found.stands_out,
        )

    def search(self, plan: str, looked_at: int, stand_out: int, shown: int, by_chance: NDArray[np.intp]) -> Search:
        """Describe a search. `by_chance` has the number that stand out in each of some plans of the ensemble."""
        as_many, mean = int((by_chance >= stand_out).sum()), float(by_chance.mean())
        count = f"Of the {looked_at:,} values that were looked at, {stand_out:,} "
        count += "stand out" if stand_out > 1 else "stands out"
        count += f", and {shown:,} of those {'is' if shown == 1 else 'are'} listed." if shown < stand_out else "."
        text = (
            f"In any plan, some values may fall in the highest or lowest {TAIL:.1%} by chance. So {len(by_chance):,} "
            f"of the {self.noun} were examined in the same way, and on average {mean:.1f} of their values stood out."
        )
        if stand_out:
            text = f"{count} {text} {as_many or 'None'} of those plans had {stand_out:,} or more."
        counts = {"looked_at": looked_at, "stand_out": stand_out, "shown": shown, "as_many": as_many}
        return Search(plan=plan, tried=len(by_chance), by_chance=mean, text=text, **counts)

    def lacking(self, place: Marginal, quantity: QuantityReport, plan: PlanReport) -> Finding:
        subject = self._subject(place, quantity)
        text = _marked(f"{subject}: the plan has no such value to compare.", True)
        return Finding(kind="chosen", text=text, subject=subject, plan=plan.name)

    def of_the_ensemble(self, place: Marginal, quantity: QuantityReport, is_chosen: bool) -> Finding:
        marginal, subject = quantity.marginals[(place.rank or 1) - 1], self._subject(place, quantity)
        (low, high), median = records.middle(marginal, quantity), records.amount(marginal.median, quantity)
        spread = low if low == high else f"from {low} to {high}"
        text = f"{subject}: the typical value is {median}, and in at least nine plans in ten it is {spread}."
        return Finding(
            kind="chosen" if is_chosen else "ensemble",
            text=_marked(text, is_chosen),
            subject=subject,
            quantity=quantity.name,
            rank=place.rank,
            median=marginal.median,
            out_of=marginal.size,
        )

    def _subject(self, place: Marginal, quantity: QuantityReport) -> str:
        title = self._measurer.in_full(quantity)
        if place.rank is not None:
            return f"{title}, in the {rank_words(place.rank, self._measurer.districts)} district"
        return title if place.district is None else f"{title} in District {place.district}"

    def _opening(self, found: _Comparison) -> str:
        measurer, quantity = self._measurer, found.quantity
        value, title = records.amount(found.standing.value, quantity), measurer.in_full(quantity)
        if quantity.name == measurer.seats:
            election, others = measurer.elections[0], len(measurer.elections) - 1
            seats = f"{value} {election.parties[0]} {'seat' if value == '1' else 'seats'} of {measurer.districts:,}"
            if quantity.discrete:
                return f"The plan has {seats} ({election.title})."
            return f"On average over {plural(others, 'election')}, the plan has {seats}."
        if found.is_matched:
            return f"In District {found.district}, the {_in_a_sentence(title)} is {value}."
        if found.marginal.rank is not None:
            rank = rank_words(found.marginal.rank, measurer.districts)
            holder = "The plan's" if found.district is None else f"District {found.district} has the plan's"
            return f"{holder} {rank} {_in_a_sentence(title)}: {value}."
        return f"{title}: {value}."

    def _against_the_ensemble(self, found: _Comparison) -> str:
        quantity, marginal, standing = found.quantity, found.marginal, found.standing
        others = f"{marginal.size:,} {self.noun}" + (" that have a value" if marginal.size < self._size else "")
        if not standing.below + standing.above:
            return f"It is the same in all {others}."
        count, side = standing.as_extreme, standing.side
        own = "matching district" if found.is_matched else "value"
        if marginal.rank is not None:
            own = f"{rank_words(marginal.rank, self._measurer.districts)} district"
        tail = f"a {own} that {side} or {side}er"
        if not quantity.ranked and (quantity.discrete or quantity.name == self._measurer.seats):
            tail = "as many or more" if side == "high" else "as few or fewer"
        how_many = f"{count:,} ({_percent(count / marginal.size)})" if count else "none"
        typical = f"The typical value is {records.amount(marginal.median, quantity)}."
        return f"Of the {others}, {how_many} {'has' if count <= 1 else 'have'} {tail}. {typical}"


def rank_words(rank: int, districts: int) -> str:
    """Name a rank from its nearer end, as in "lowest" or "second-highest"."""
    place, end = (rank, "lowest") if 2 * rank <= districts else (districts + 1 - rank, "highest")
    if place <= len(_ORDINALS):
        return _ORDINALS[place - 1] + end
    ending = "th" if place % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(place % 10, "th")
    return f"{place}{ending}-{end}"


def _marked(text: str, is_chosen: bool) -> str:
    return f"{text} (The author chose this headline.)" if is_chosen else text


def _percent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def _in_a_sentence(title: str) -> str:
    common = title.startswith(("White ", "Non-", "Population", "Isoperimetric", "Convex", "Core ", "Log "))
    return f"{title[0].lower()}{title[1:]}" if common else title
