"""The `Origin` of plans that another program drew, and the records that `cyclewalk import` stores with them.

`importing/` writes the records: the files that were read, and an audit of the plans. Here they become sentences.
"""

import shlex
from collections.abc import Iterator, Mapping
from decimal import ROUND_HALF_EVEN, ROUND_UP, Context
from typing import Any

from numpy.typing import NDArray

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.errors import plural, some
from cyclewalk.core.settings import as_flags
from cyclewalk.orchestrator.analysis import methods
from cyclewalk.orchestrator.analysis.description import InputFile
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.stored import StoredOrigin
from cyclewalk.orchestrator.convergence.draws import EXACT_DRAWS
from cyclewalk.orchestrator.convergence.rule import is_wide
from cyclewalk.orchestrator.inputs.maps.roles import county_column
from cyclewalk.orchestrator.monitoring import wording
from cyclewalk.orchestrator.monitoring.progress import Diagnostics, Record

NO_TOLERANCE = 0.99  # the placeholder for a target's pop_dev when the user gave none; it is never shown
_OFTEN = 0.1  # a district in more than this share of the plans is worth a caution

_UNKNOWN_DISTRIBUTION = (
    "These plans were not drawn here, so this program cannot tell what distribution they are meant to represent, or "
    "whether they do."
)

Place = tuple[int, int]  # a chain and a draw


class Breach(Record):
    rule: str
    plans: int  # that break it
    first: Place | None


class Range(Record):
    least: float
    mean: float
    most: float


class Repeated(Record):
    plans: int  # that are this plan, or that have this district
    first: Place


class RepeatedDistrict(Repeated):
    district: int  # in that first plan, counted from 0
    size: int  # the number of its units
    units: tuple[str, ...]  # the ids of the first ten


class Audit(Record):
    """Two plans or districts are the same if they have the same units, whatever their labels."""

    plans: int
    disconnected: Breach
    deviation: Range  # of each plan's largest deviation from the ideal population, as a fraction
    splits: dict[str, Range]  # of each plan's split regions, by column
    rules: tuple[Breach, ...]  # one for each rule that was given
    distinct_plans: int
    most_repeated_plan: Repeated
    distinct_districts: int
    most_repeated_district: RepeatedDistrict
    distinct_starts: int  # among the chains' first plans


class ImportedFile(Record):
    name: str
    format: str
    sha256: str | None = None  # None for an object of Python
    plans: int = 0
    matched_by: str | None = None  # the map's column of its ids; None if units were taken in the map's order


class Import(Record):
    """The details in an imported store's manifest."""

    files: tuple[ImportedFile, ...]
    chains: tuple[str, ...]  # where each came from
    lengths: tuple[int, ...]  # the plans that each had; the ensemble has as many of each as the shortest
    stated: tuple[str, ...]  # the settings that were given. The others are defaults, which claim nothing
    options: dict[str, Any]
    notes: tuple[str, ...]
    audit: Audit
    diagnostics: Diagnostics | None


class ImportedPlans(StoredOrigin):
    how_made = "were made elsewhere and imported"
    noun = "imported plans"
    has_distribution = False
    citations = methods.WORKS

    def __init__(self, store: RunStore) -> None:
        super().__init__(store)
        assert store.manifest.source is not None
        self.details = details = Import.model_validate(store.manifest.source.details)
        self.audit, self.diagnostics = details.audit, details.diagnostics
        self.has_tolerance = bool({"pop_dev", "pop_min"} & set(details.stated))
        self.label, self.why_unreliable = "Imported, convergence unknown", None
        if self._chains_differ:
            self.verdict, self.label = "not_converged", "Imported, NOT CONVERGED"
            self.why_unreliable = (
                f"The {store.chains:,} chains, or their first and second halves, differ by more than this program "
                "allows its own. So figures made from them could change with more plans."
            )

    @property
    def _chains_differ(self) -> bool:
        stats, rule = self.diagnostics, self.stop_rule
        return stats is not None and ((stats.rhat_max or 0) > rule.max_rhat or (stats.tv_tested or 0) > rule.max_tv)

    def settings(self) -> dict[str, Any]:
        return self.store.spec.model_dump(mode="json", include=set(self.details.stated), exclude_none=True)

    def files(self) -> list[InputFile]:
        return [InputFile(role="plans", name=one.name, sha256=one.sha256) for one in self.details.files if one.sha256]

    def command(self, ensemble: Ensemble, settings_file: str, out: str) -> str | None:
        if len(files := self.files()) < len(self.details.files):
            return None  # some plans came from a Python object, which no command can name
        flags = as_flags({"graph": settings_file, **self.details.options, "out": out})
        return shlex.join(["cyclewalk", "import", *(one.name for one in files), *flags])

    def rules(self, ensemble: Ensemble) -> list[str]:
        audit = self.audit
        connected = "" if audit.disconnected.plans else " connected"
        return [
            f"Each has {ensemble.target.districts:,}{connected} districts, and no district is more than "
            f"{_percent(audit.deviation.most, ROUND_UP)} from equal population. That was measured here: the rules "
            "under which they were made are not known to this program."
        ]

    def statement(self, ensemble: Ensemble) -> list[str]:
        return [
            f"The plans were imported, and no distribution is claimed for them. Each divides the units into "
            f"{ensemble.target.districts:,} districts.",
            *self._audit_findings(ensemble),
        ]

    def method(self, ensemble: Ensemble) -> list[str]:
        details = self.details
        sources = some([f"{one.name} ({one.format})" for one in details.files], 8)
        return [
            f"An ensemble of {ensemble.size:,} districting plans for a map of {ensemble.graph.nodes:,} units was read "
            f"from {sources} by cyclewalk {self.store.versions['cyclewalk']}, which did not draw them.",
            *self._how_read(),
            *self.details.notes,
            *self.exact_statement(ensemble),
            *self._agreement(),
        ]

    def summary(self, ensemble: Ensemble) -> list[str]:
        store = self.store
        return [
            f"{self.name} holds {plural(ensemble.size, 'imported plan')} of {ensemble.target.districts:,} districts, "
            f"in {plural(store.chains, 'chain')} of {store.draws:,}.",
            *self._how_read(),
            *self.details.notes,
            "",
            *self._audit_findings(ensemble),
            "",
            *self._agreement(brief=True),
            " ".join(filter(None, [f"{self.label}.", self.why_unreliable, _UNKNOWN_DISTRIBUTION])),
        ]

    def cautions(self, ensemble: Ensemble, legal_plans: Mapping[str, NDArray[Any]]) -> Iterator[str]:
        audit = self.audit
        yield _UNKNOWN_DISTRIBUTION
        yield from self.faults()
        if self.details.options.get("ignore_weights"):
            yield "Any weights that the plans had were ignored, so these figures may differ from their authors'."
        if 2 * audit.distinct_plans < audit.plans:
            yield f"Without repeats, the {audit.plans:,} plans come to only {audit.distinct_plans:,}."
        if (times := audit.most_repeated_district.plans) > max(_OFTEN * audit.plans, 10):
            yield f"One district is exactly the same in {times:,} of the {audit.plans:,} plans."

    def faults(self) -> Iterator[str]:
        """Yield warnings of plans that are disconnected, break a rule, or were dropped to make the chains equal."""
        audit = self.audit
        if audit.disconnected.plans:
            yield f"{self._connectivity_sentence()} Those plans are counted with the rest."
        broken = (breach for breach in audit.rules if breach.plans)
        yield from (f"{self._breach_sentence(breach)} Those plans are counted with the rest." for breach in broken)
        yield from self._left_out()

    def _how_read(self) -> Iterator[str]:
        files_by_id_column: dict[str | None, list[str]] = {}
        for one in self.details.files:
            files_by_id_column.setdefault(one.matched_by, []).append(one.name)
        for id_column, names in files_by_id_column.items():
            if id_column is None:
                yield f"No ids name the units in {some(names)}, so they were taken in the map's order."
            else:
                yield f"The units in {some(names)} were matched to the map by {id_column}."
        if skipped := self.details.options.get("skip"):
            yield f"The first {plural(skipped, 'plan')} of each chain {'were' if skipped > 1 else 'was'} left out."
        if self.details.options.get("one_chain"):
            yield "All the plans were put in one chain, in the order given."
        yield from self._left_out()

    def _left_out(self) -> Iterator[str]:
        details, kept = self.details, self.store.draws
        if lost := sum(details.lengths) - kept * len(details.lengths):
            lengths = [f"{name} has {length:,}" for name, length in zip(details.chains, details.lengths, strict=True)]
            yield (
                f"The chains are of unequal length ({some(lengths)}), so only the first {kept:,} of each are used, and "
                f"{lost:,} of the {sum(details.lengths):,} plans {'are' if lost > 1 else 'is'} left out. To use every "
                "plan, import them with --one-chain."
            )

    def _audit_findings(self, ensemble: Ensemble) -> Iterator[str]:
        audit, county = self.audit, ensemble.target.county_col or county_column(ensemble.graph)
        yield self._connectivity_sentence()
        least, mean, most = map(_percent, audit.deviation.model_dump().values())
        extent = most if least == most else f"from {least} to {most}, and {mean} on average"
        yield f"A plan's largest deviation from equal population is {extent}."
        for column, splits in audit.splits.items():
            regions = "counties" if column == county else f"regions of {column}"
            if splits.least < splits.most:
                extent = f"from {splits.least:,.0f} to {splits.most:,.0f}"
                yield f"A plan splits {extent} {regions}, and {splits.mean:,.1f} on average."
            elif splits.most:
                yield f"Every plan splits {splits.most:,.0f} of the {regions}."
            else:
                yield f"No plan splits any of the {regions}."
        yield from map(self._breach_sentence, audit.rules)
        if not audit.rules:
            yield "No rule on population or splits was given, so none was checked."
        plan, district = audit.most_repeated_plan, audit.most_repeated_district
        if plan.plans == 1:
            yield "No plan is repeated."
        else:
            yield (
                f"Without repeats, the {audit.plans:,} plans come to {audit.distinct_plans:,}. The most repeated "
                f"occurs {plan.plans:,} times, first as {self._plan_name(plan.first)}."
            )
        if district.plans == 1:
            yield "No district is repeated."
        else:
            yield (
                f"The most repeated district is in {district.plans:,} of the {audit.plans:,} plans. It is the one with "
                f"unit {district.units[0]} in {self._plan_name(district.first)}."
            )

    def _connectivity_sentence(self) -> str:
        breach = self.audit.disconnected
        if breach.first is None:
            return "Every district of every plan is connected."
        return (
            f"In {breach.plans:,} of the {self.audit.plans:,} plans a district is not connected on this map, first in "
            f"{self._plan_name(breach.first)}."
        )

    def _breach_sentence(self, breach: Breach) -> str:
        if breach.first is None:
            return f"Every plan keeps the rule that {breach.rule}."
        return (
            f"The rule that {breach.rule} is broken by {breach.plans:,} of the {self.audit.plans:,} plans, first by "
            f"{self._plan_name(breach.first)}."
        )

    def _plan_name(self, place: Place) -> str:
        """Name a plan as `export --chain C --draw D` takes it."""
        return f"draw {place[1]:,}" + (f" of chain {place[0]:,}" if self.store.chains > 1 else "")

    def _agreement(self, brief: bool = False) -> Iterator[str]:
        """Say how well the chains agree. `brief` leaves out how the figures were computed."""
        stats, rule, chains = self.diagnostics, self.stop_rule, self.store.chains
        if chains == 1:
            yield "The plans form one chain, so there are no chains to compare."
        elif stats is None or stats.rhat_max is None:
            yield "The chains are too short, or vary too little, to be compared."
        else:
            if not brief:
                yield from methods.diagnostics(stats, chains, is_wide(chains) or self.audit.plans > EXACT_DRAWS)
            yield (
                f"Between the chains, the largest R-hat is {wording.rhat(stats.rhat_max)} and the largest total "
                f"variation distance is {wording.tv(stats.tv_tested)}. This program holds its own runs to at most "
                f"{rule.max_rhat:g} and {rule.max_tv:g}."
            )
            if self.audit.distinct_starts < chains:
                yield "Some chains begin at the same plan, which makes any agreement between them weaker evidence."
            elif not self._chains_differ:
                yield "That agreement is evidence of convergence only if the chains were run independently."
        if stats is not None and stats.ess_min is not None:
            yield f"Taken in the order given, the plans' least effective sample size is {wording.ess(stats.ess_min)}."


def _percent(share: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """Write a share as a percentage with three significant digits and no exponent. Use ROUND_UP for a bound."""
    return f"{Context(prec=3, rounding=rounding).create_decimal(f'{100 * share:.12g}').normalize():f}%"
