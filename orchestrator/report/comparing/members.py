"""The ensembles of a comparison, called its members, and the scores that mean the same in several of them.

Scores are matched between members by title, since one score can have different names in different ensembles.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cyclewalk.orchestrator.analysis.description import Description
from cyclewalk.orchestrator.analysis.ensemble import Ensemble, Origin
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.scores import Batch, Quantity
from cyclewalk.orchestrator.inputs.plans.sources import Plan
from cyclewalk.orchestrator.report.analysis import Analysis
from cyclewalk.orchestrator.report.comparing.alignment import Aligned
from cyclewalk.orchestrator.report.comparison import Compared
from cyclewalk.orchestrator.report.gathering import Series
from cyclewalk.orchestrator.report.methods import plain_rules
from cyclewalk.orchestrator.report.plain import PlainWords
from cyclewalk.orchestrator.report.records import Findings, QuantityReport


@dataclass(frozen=True, eq=False)
class Member:
    """One ensemble of a comparison. If its plans were chosen, as a search's are, it is scored but not analysed."""

    name: str
    aligned: Aligned
    measurer: Measurer
    compared: Sequence[Compared]  # the user's plans, which are compared with the ensemble

    @property
    def ensemble(self) -> Ensemble:
        return self.aligned.ensemble

    @property
    def origin(self) -> Origin:
        return self.ensemble.origin

    @property
    def size(self) -> int:
        return self.ensemble.size

    @property
    def quoted(self) -> str:
        return f"“{self.name}”"

    @cached_property
    def description(self) -> Description:
        return self.origin.describe(self.ensemble)

    @cached_property
    def plain(self) -> PlainWords:
        return PlainWords(self.measurer)

    @cached_property
    def rules(self) -> list[str]:
        return plain_rules(self.measurer, self.plain)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The quantities that this ensemble scores, by title."""
        return {self.measurer.in_full(one): one for one in self.measurer.quantities}


@dataclass(frozen=True, eq=False)
class Sample(Member):
    """A member whose plans were sampled, with the analysis that a report on it alone would use."""

    analysis: Analysis

    @property
    def findings(self) -> Findings:
        return self.analysis.findings

    @property
    def size(self) -> int:
        return self.findings.size

    @property
    def has_failed(self) -> bool:
        """Whether the run is known not to have converged, or has not converged yet."""
        return self.origin.verdict not in ("converged", "unknown")

    @cached_property
    def reports(self) -> dict[str, QuantityReport]:
        """The report of each quantity, by title."""
        return {self.measurer.in_full(one): one for one in self.findings.quantities}

    @cached_property
    def least_ess(self) -> float:
        ess_values = (marginal.ess for one in self.findings.quantities for marginal in one.marginals)
        return min(filter(None, ess_values), default=1.0)

    def series(self, quantity: Quantity, place: int) -> Series:
        """Return the sampled values of one marginal. `place` is the rank, counted from 0."""
        return self.analysis.gathered.spool[quantity.name, place]


@dataclass(frozen=True, eq=False)
class SharedScore:
    """A score that is the same function of a plan in each of the samples that have it."""

    title: str
    reports: dict[Sample, QuantityReport]

    @property
    def quantity(self) -> QuantityReport:
        """The score's report in the first sample that has it."""
        return next(iter(self.reports.values()))


def samples_among(members: Sequence[Member]) -> list[Sample]:
    return [one for one in members if isinstance(one, Sample)]


def shared_scores(members: Sequence[Member]) -> tuple[list[SharedScore], list[str]]:
    """Return the scores that several ensembles define alike, and the titles of those whose definitions differ.

    Every ensemble scores the same probe plans, one from each ensemble. Unequal results show that two ensembles read
    the map differently.
    """
    probes = {member: [_scored(source, member) for source in members] for member in members}
    shared, unlike = [], []
    for title in dict.fromkeys(title for member in members for title in member.quantities):
        name_in = {one: one.quantities[title].name for one in members if title in one.quantities}
        if len(name_in) < 2 or any(name not in probes[member][0] for member, name in name_in.items()):
            continue  # only one ensemble has the score, or it cannot be computed from a plan alone
        first, *others = ([batch.ranked(name) for batch in probes[member]] for member, name in name_in.items())
        is_alike = all(np.allclose(first, other, rtol=1e-6, atol=1e-9, equal_nan=True) for other in others)
        if "cut_edges" in name_in.values():  # the probe plans might cut none of the edges that differ
            is_alike &= len({member.aligned.edges for member in name_in}) == 1
        if not is_alike:
            unlike.append(title)
        elif reports := {one: one.reports[title] for one in samples_among(members) if title in one.reports}:
            shared.append(SharedScore(title, reports))
    return shared, unlike


def names(members: Sequence[Member]) -> str:
    return listed([one.quoted for one in members])


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def _scored(source: Member, scorer: Member) -> Batch:
    """Score the last plan of `source` by the definitions of `scorer`."""
    ensemble, measurer = source.ensemble, scorer.measurer
    (drawn,) = ensemble.source.plans(ensemble.chains[-1], ensemble.draws[-1:])
    districts = source.aligned.in_common_order(drawn)[scorer.aligned.common_indices].astype(np.int64)
    return measurer.of_plan(Plan(source.name, districts, tuple(map(str, range(measurer.districts)))))
