"""Chooses and words the findings in a report's summary. `choose` is the entry point.

For each compared plan, the author's headline, the seats and any change from an earlier plan are always given. Then a
fixed set of its values is searched, and the rarest of those that stand out (`chance.is_rare`) are added.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, plural, some
from cyclewalk.orchestrator.analysis.additions import MarginalAddress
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
WEAK_MATCH = 0.5  # a match is weak if on average it holds less than this share of the district's people
_ORDINALS = ("", "second-", "third-", "fourth-", "fifth-", "sixth-", "seventh-", "eighth-", "ninth-")


@dataclass(frozen=True)
class _Comparison:
    """One value of a compared plan, set against the ensemble's distribution of that value."""

    quantity: QuantityReport
    marginal: MarginalReport
    standing: Standing
    district: str | None = None  # the plan's district that has the value
    is_matched: bool = False  # the district is compared with its matches, and not by rank
    overlap: float | None = None  # the mean share of the district's people who are in its match

    @property
    def kind(self) -> Kind:
        return self.quantity.name, self.is_matched

    @property
    def address(self) -> MarginalAddress:
        """Which number is compared, in the form in which --headline names one."""
        rank, district = (None, self.district) if self.is_matched else (self.marginal.rank, None)
        return MarginalAddress(self.quantity.name, rank, district)

    @property
    def stands_out(self) -> bool:
        return stands_out(self.quantity, self.standing)

    @property
    def rarity(self) -> tuple[float, float]:
        """A sort key that puts the rarest first. Ties go to the value that is the most sds from the median."""
        distance = abs(self.standing.value - self.marginal.median) / (self.marginal.sd or 1e-300)
        return self.standing.as_extreme / self.marginal.size, -distance


def stands_out(quantity: QuantityReport, standing: Standing) -> bool:
    return bool(is_rare(quantity.name, standing.below, standing.equal, standing.above))


def chosen_headline(text: str | None, measurer: Measurer, compared: Sequence[Compared]) -> MarginalAddress | None:
    """Parse and check --headline, which names the score that the author chose to lead with."""
    if text is None:
        return None
    indices = [Quantity.of(one.version_of(GERRYMANDERING_INDEX)) for one in measurer.elections]
    known = {one.name: one for one in (*measurer.quantities, *indices)}
    headline = MarginalAddress.parsed("--headline", text, known, measurer.districts)
    if headline.district is not None:
        labels = list(dict.fromkeys(label for one in compared if one.comparable for label in one.plan.labels))
        if headline.district not in labels:
            cause = f"the plans have {some(labels, 20)}" if labels else "there is no plan to match with"
            raise InputError(f"--headline names District {headline.district}, but {cause}.")
        if known[headline.name] not in measurer.of_districts:
            raise InputError(f"--headline can take {headline.name} only by rank.")
    return headline


def searched(measurer: Measurer, quantities: Iterable[Quantity]) -> list[str]:
    """Name the whole-plan scores to search: those of the main election and of the groups.

    If there is no election and no group, name all the whole-plan scores but those that the author defined.
    """
    topics = {one.topic for one in measurer.elections[:1]} | {one.topic for one in measurer.tallies if one.is_group}
    # Seats on averaged votes flip with any district near 50%, so the mean of the elections' seats is searched instead.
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
    headline: MarginalAddress | None,
    gathered: Gathered,
) -> tuple[tuple[Finding, ...], tuple[Search, ...]]:
    """Choose each plan's findings, and describe each plan's search. If there are none, describe the ensemble."""
    if headline and headline.name not in quantities:
        raise InputError(f"--headline names {headline.name}, which these plans do not have a value of.")
    always_shown: dict[MarginalAddress, FindingKind] = {headline: "chosen"} if headline else {}
    for name in filter(None, [measurer.seats, *measurer.changes]):
        always_shown.setdefault(MarginalAddress(name), "seats" if name == measurer.seats else "change")
    writer = _Writer(measurer, size=quantities["cut_edges"].marginals[0].size)  # every plan has a count of cut edges
    groups = {plan.name: list(_groups(plan, quantities, measurer)) for plan in plans}
    kinds = dict.fromkeys(one.kind for of_plan in groups.values() for one in chain(*of_plan))
    counts = standing_out(kinds, gathered, measurer)
    findings, searches = list[Finding](), []
    for plan in plans:
        if not (looked_at := list(chain(*groups[plan.name]))):
            continue
        for address, kind in always_shown.items():
            if comparison := _comparison_at(address, plan, quantities):
                findings.append(writer.finding(kind, comparison))
            elif kind == "chosen":
                findings.append(writer.lacking(address, quantities[address.name], plan))
        rare = [one for one in looked_at if one.stands_out]
        candidates = [[one for one in group if one.address not in always_shown] for group in groups[plan.name]]
        shown = _rarest(candidates, measurer)
        findings += [writer.finding("stands_out", one) for one in shown]
        if not rare:
            text = f"None of the {len(looked_at):,} values that were looked at stands out from the {writer.noun}."
            for finding in (one for one in findings if one.plan == plan.name and one.stands_out):
                text += f" “{finding.subject}” is not one of those values, and does stand out."
            findings.append(Finding(kind="nothing_stands_out", plan=plan.name, text=text))
        by_chance = np.sum([counts[kind] for kind in {one.kind for one in looked_at}], axis=0)
        listed = len(shown) + sum(one.address in always_shown for one in rare)
        searches.append(writer.search(plan.name, len(looked_at), len(rare), listed, by_chance))
    if not findings:
        discrete = [
            MarginalAddress(name) for name in searched(measurer, quantities.values()) if quantities[name].discrete
        ]
        addresses = [one for one in dict.fromkeys([*always_shown, *discrete]) if one.name in quantities][:MOST_SHOWN]
        findings = [writer.of_the_ensemble(one, quantities[one.name], one == headline) for one in addresses]
    return tuple(findings), tuple(searches)


def _groups(
    plan: PlanReport, quantities: Mapping[str, QuantityReport], measurer: Measurer
) -> Iterator[list[_Comparison]]:
    """Yield the comparisons that are searched, in groups. `_rarest` takes a finding from each group in turn."""
    main = [quantities[name] for name in measurer.main_quantities if name in quantities]
    yield from (_by_rank(plan, one) for one in main)
    yield [one for name in searched(measurer, quantities.values()) for one in _by_rank(plan, quantities[name])]
    yield from (_by_match(plan, one) for one in main)


def _by_rank(plan: PlanReport, quantity: QuantityReport) -> list[_Comparison]:
    district_at = plan.in_order(quantity.name)
    return [
        _Comparison(quantity, marginal, standing, district_at[index] if district_at else None)
        for index, marginal in enumerate(quantity.marginals)
        if (standing := marginal.standing_of(plan.name))
    ]


def _by_match(plan: PlanReport, quantity: QuantityReport) -> list[_Comparison]:
    return [
        _Comparison(quantity, marginal, marginal.standings[0], one.district, is_matched=True, overlap=one.overlap)
        for one in plan.by_district
        if (marginal := one.marginals.get(quantity.name))
    ]


def _comparison_at(
    address: MarginalAddress, plan: PlanReport, quantities: Mapping[str, QuantityReport]
) -> _Comparison | None:
    if (quantity := quantities.get(address.name)) is None:
        return None
    comparisons = (*_by_rank(plan, quantity), *_by_match(plan, quantity))
    return next((one for one in comparisons if one.address == address), None)


def _rarest(groups: Sequence[Sequence[_Comparison]], measurer: Measurer) -> list[_Comparison]:
    """Take the rarest comparisons from each group in turn, but no district's value twice. Sort them by topic."""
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

    def finding(self, kind: FindingKind, comparison: _Comparison) -> Finding:
        quantity, marginal, standing = comparison.quantity, comparison.marginal, comparison.standing
        address, overlap = comparison.address, comparison.overlap
        text = f"{self._first_sentence(comparison)} {self._against_the_ensemble(comparison)}"
        if overlap is not None and overlap < WEAK_MATCH:
            text += f" (The match is weak: on average it holds only {overlap:.0%} of this district's people.)"
        text += self._note_on_precision(marginal, "comparison")
        return Finding(
            kind=kind,
            text=_with_headline_note(text, kind == "chosen"),
            subject=self._subject(address, quantity),
            plan=standing.plan,
            quantity=quantity.name,
            rank=address.rank,
            district=address.district,
            value=standing.value,
            median=marginal.median,
            side=standing.side,
            as_extreme=standing.as_extreme,
            out_of=marginal.size,
            percentile=standing.percentile,
            stands_out=comparison.stands_out,
        )

    def search(self, plan: str, looked_at: int, stand_out: int, shown: int, by_chance: NDArray[np.intp]) -> Search:
        """Describe a search. `by_chance` counts the values that stand out in each plan of the `ChanceSample`."""
        as_many, mean = int((by_chance >= stand_out).sum()), float(by_chance.mean())
        outcome = f"Of the {looked_at:,} values that were looked at, {stand_out:,} "
        outcome += "stand out" if stand_out > 1 else "stands out"
        outcome += f", and {shown:,} of those {'is' if shown == 1 else 'are'} listed." if shown < stand_out else "."
        text = (
            f"In any plan, some values may fall in the highest or lowest {TAIL:.1%} by chance. So {len(by_chance):,} "
            f"of the {self.noun} were examined in the same way, and on average {mean:.1f} of their values stood out."
        )
        if stand_out:
            text = f"{outcome} {text} {as_many or 'None'} of those plans had {stand_out:,} or more."
        counts = {"looked_at": looked_at, "stand_out": stand_out, "shown": shown, "as_many": as_many}
        return Search(plan=plan, tried=len(by_chance), by_chance=mean, text=text, **counts)

    def lacking(self, address: MarginalAddress, quantity: QuantityReport, plan: PlanReport) -> Finding:
        subject = self._subject(address, quantity)
        text = _with_headline_note(f"{subject}: the plan has no such value to compare.", is_chosen=True)
        return Finding(kind="chosen", text=text, subject=subject, plan=plan.name)

    def of_the_ensemble(self, address: MarginalAddress, quantity: QuantityReport, is_chosen: bool) -> Finding:
        marginal, subject = quantity.marginals[(address.rank or 1) - 1], self._subject(address, quantity)
        (low, high), median = records.middle_text(marginal, quantity), records.amount_text(marginal.median, quantity)
        spread = low if low == high else f"from {low} to {high}"
        text = f"{subject}: the typical value is {median}, and in at least nine plans in ten it is {spread}."
        text += self._note_on_precision(marginal, "finding")
        return Finding(
            kind="chosen" if is_chosen else "ensemble",
            text=_with_headline_note(text, is_chosen),
            subject=subject,
            quantity=quantity.name,
            rank=address.rank,
            median=marginal.median,
            out_of=marginal.size,
        )

    def _note_on_precision(self, marginal: MarginalReport, noun: str) -> str:
        is_marked = marginal.meets_rule is False and not self._measurer.ensemble.origin.why_unreliable
        return f" (This {noun} is less sure, since it fails a check of precision.)" if is_marked else ""

    def _subject(self, address: MarginalAddress, quantity: QuantityReport) -> str:
        title = self._measurer.in_full(quantity)
        if address.rank is not None:
            return f"{title}, in the {rank_words(address.rank, self._measurer.districts)} district"
        return title if address.district is None else f"{title} in District {address.district}"

    def _first_sentence(self, comparison: _Comparison) -> str:
        measurer, quantity = self._measurer, comparison.quantity
        value, title = records.amount_text(comparison.standing.value, quantity), measurer.in_full(quantity)
        if quantity.name == measurer.seats:
            election, others = measurer.elections[0], len(measurer.elections) - 1
            seats = f"{value} {election.parties[0]} {'seat' if value == '1' else 'seats'} of {measurer.districts:,}"
            if quantity.discrete:
                return f"The plan has {seats} ({election.title})."
            return f"On average over {plural(others, 'election')}, the plan has {seats}."
        if comparison.is_matched:
            return f"In District {comparison.district}, the {_in_a_sentence(title)} is {value}."
        if comparison.marginal.rank is not None:
            rank = rank_words(comparison.marginal.rank, measurer.districts)
            holder = "The plan's" if comparison.district is None else f"District {comparison.district} has the plan's"
            return f"{holder} {rank} {_in_a_sentence(title)}: {value}."
        return f"{title}: {value}."

    def _against_the_ensemble(self, comparison: _Comparison) -> str:
        quantity, marginal, standing = comparison.quantity, comparison.marginal, comparison.standing
        others = f"{marginal.size:,} {self.noun}" + (" that have a value" if marginal.size < self._size else "")
        if not standing.below + standing.above:
            return f"It is the same in all {others}."
        count, side = standing.as_extreme, standing.side
        counterpart = "matching district" if comparison.is_matched else "value"
        if marginal.rank is not None:
            counterpart = f"{rank_words(marginal.rank, self._measurer.districts)} district"
        tail = f"{article(counterpart)} {counterpart} that {side} or {side}er"
        if not quantity.ranked and (quantity.discrete or quantity.name == self._measurer.seats):
            tail = "as many or more" if side == "high" else "as few or fewer"
        how_many = f"{count:,} ({_percent(count / marginal.size)})" if count else "none"
        typical = f"The typical value is {records.amount_text(marginal.median, quantity)}."
        return f"Of the {others}, {how_many} {'has' if count <= 1 else 'have'} {tail}. {typical}"


def article(words: str) -> str:
    """Choose "a" or "an" for words that may begin with a rank below 1,000, such as "eighth" or "11th"."""
    return "an" if words.startswith(("eighth", "8", "11th", "18th")) else "a"


def rank_words(rank: int, districts: int) -> str:
    """Name a rank from its nearer end, as in "lowest" or "second-highest"."""
    from_end, end = (rank, "lowest") if 2 * rank <= districts else (districts + 1 - rank, "highest")
    if from_end <= len(_ORDINALS):
        return _ORDINALS[from_end - 1] + end
    ending = "th" if from_end % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(from_end % 10, "th")
    return f"{from_end}{ending}-{end}"


def _with_headline_note(text: str, is_chosen: bool) -> str:
    return f"{text} (The author chose this headline.)" if is_chosen else text


def _percent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def _in_a_sentence(title: str) -> str:
    """Lower-case a title's first letter if it begins with a known common word. Others may begin with a name."""
    common = title.startswith(("White ", "Non-", "Population", "Isoperimetric", "Convex", "Core ", "Log "))
    return f"{title[0].lower()}{title[1:]}" if common else title
