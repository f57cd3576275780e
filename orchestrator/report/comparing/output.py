"""One report on several ensembles, from its options to its files."""

import shlex
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import Any

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.analysis.additions import Additions
from cyclewalk.orchestrator.analysis.criteria import county_columns
from cyclewalk.orchestrator.analysis.description import file_names
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.inputs.rules.derived import derived_columns
from cyclewalk.orchestrator.report.analysis import analyse
from cyclewalk.orchestrator.report.choices import Choices
from cyclewalk.orchestrator.report.comparing import findings, rules
from cyclewalk.orchestrator.report.comparing.alignment import Aligned, aligned
from cyclewalk.orchestrator.report.comparing.cautions import cautions
from cyclewalk.orchestrator.report.comparing.differences import LEVEL, differences, method
from cyclewalk.orchestrator.report.comparing.members import Member, Sample, samples_among, shared_scores
from cyclewalk.orchestrator.report.comparing.records import ComparedEnsemble, Comparison
from cyclewalk.orchestrator.report.findings import chosen_headline
from cyclewalk.orchestrator.report.output import Location, OutputFiles, check_figure_choices, prepare

MAX_ENSEMBLES = 10  # each has a column of the first page, and a colour


class ComparisonReport:
    """Making one checks the ensembles, the plans and the options, and reads no sampled plan. `write` does the work."""

    def __init__(
        self,
        ensembles: Mapping[str, Ensemble],
        out: Location | None = None,
        *,
        plans: Any = None,
        figures: Location | None = None,
        figure_format: str | Sequence[str] | None = None,
        overwrite: bool = False,
        additions: Mapping[str, Any] | None = None,
        can_rename: bool = True,
    ) -> None:
        """The arguments are as for a report on one ensemble. If `can_rename`, `label` also renames ensembles."""
        if not 2 <= len(ensembles) <= MAX_ENSEMBLES:
            raise InputError(f"A report compares 2 to {MAX_ENSEMBLES} ensembles, not {len(ensembles):,}.")
        self._choices, scoring = Choices.parsed(additions or {})
        labels = Additions.parsed(scoring).label
        found = aligned(_renamed(ensembles, labels) if can_rename else ensembles)
        if all(one.size and not one.origin.is_sample for one in ensembles.values()):
            raise InputError("All of these plans were chosen, not sampled. Give at least one run, or report on each.")
        scoring |= {"label": labels, "county_col": scoring.get("county_col") or _region_columns(found)}
        self._members = [Member(name, one, *prepare(one.ensemble, plans, scoring)) for name, one in found.items()]
        for one in self._members:
            with _naming(one.name):
                chosen_headline(self._choices.options.headline, one.measurer, one.compared)
        first = self._members[0]
        check_figure_choices(self._choices.options, first.measurer, len(first.compared), is_comparison=True)
        sources = [path for one in self._members for path in one.measurer.sources(each.plan for each in one.compared)]
        self._files = OutputFiles(out, figures, figure_format, overwrite, sources)
        self._files.check_figure("histograms.splits")

    def write(self, tick: Callable[[int, int], object] = lambda done, total: None) -> Comparison:
        """Score every ensemble, and write the files. `tick` is told how many plans are done, and out of how many."""
        _refuse_copies(self._members)
        with ExitStack() as stack:
            members = list(self._analysed(stack, tick))
            samples, (scores, unlike) = samples_among(members), shared_scores(members)
            tests, table = differences(samples, scores), findings.rows(members, unlike)
            comparison = Comparison(
                ensembles=tuple(_record(one, members[0]) for one in members),
                summary=tuple(findings.summary(table, members)),
                rows=tuple(table),
                cautions=tuple(cautions(members, unlike)),
                tests=len(tests),
                differences=tuple(one for one in tests if one.p_value <= LEVEL),
                methods=method(samples[0], len(tests)),
                commands=tuple(_commands(members)),
            )
            if self._files.wanted:
                from cyclewalk.orchestrator.report.comparing.page import ComparisonPage

                page = ComparisonPage(comparison, members, scores, self._choices)
                self._files.write(page, page.figures, page.text)
        return comparison

    def _analysed(self, stack: ExitStack, tick: Callable[[int, int], object]) -> Iterator[Member]:
        """Analyse each sample. Its scores stay in a file for as long as `stack` is open."""
        before, total = 0, sum(one.size for one in self._members)
        for one in self._members:
            if not one.size:
                raise InputError(f"{one.name} has no plans yet. 'cyclewalk status' shows how far it is.")
            if one.origin.is_sample:
                file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (the stack closes it)

                def count(done: int, size: int, before: int = before) -> None:
                    tick(before + done, total)

                with _naming(one.name):
                    analysis = analyse(one.measurer, one.compared, count, self._choices, file)
                yield Sample(one.name, one.aligned, one.measurer, one.compared, analysis)
            else:
                yield one
            before += one.size


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None


def _refuse_copies(members: Sequence[Member]) -> None:
    """Raise if two ensembles are the same plans of one run. A finding would seem to hold twice."""
    seen: dict[object, Member] = {}
    for one in members:
        twin = seen.setdefault((one.description.run_id, tuple(one.ensemble.chains), one.ensemble.draws), one)
        if twin is not one:
            raise InputError(f"One run is given twice, as {twin.name} and as {one.name}.")


def by_name(ensembles: Sequence[Ensemble]) -> dict[str, Ensemble]:
    """Name each ensemble by its store, with as many folders as tell it from the others."""
    locations = [one.source.location for one in ensembles]
    for one in ensembles:
        if locations.count(one.source.location) > 1:
            raise InputError(f"{one.origin.name} is given twice.")
    return dict(zip(file_names(locations, ()).values(), ensembles, strict=True))


def _renamed(ensembles: Mapping[str, Ensemble], labels: dict[str, str]) -> dict[str, Ensemble]:
    """Give the ensembles their labels, and take those out of `labels`."""
    renamed = {labels.pop(name, "") or labels.pop(PurePath(name).stem, name): one for name, one in ensembles.items()}
    if len(renamed) < len(ensembles):
        raise InputError("--label gives two ensembles one name.")
    return renamed


def _region_columns(ensembles: Mapping[str, Aligned]) -> list[str]:
    """List the columns whose splits any ensemble counts, so that they all do."""
    own = [(one.ensemble.graph, one.ensemble.target) for one in ensembles.values()]
    derived = {column for graph, _ in own for column in derived_columns(graph)}
    return [column for graph, target in own for column in county_columns(graph, target, ()) if column not in derived]


def _record(member: Member, first: Member) -> ComparedEnsemble:
    own = member.findings if isinstance(member, Sample) else None
    return ComparedEnsemble(
        name=member.name,
        size=member.size,
        verdict=member.origin.verdict,
        findings=own.findings if own else (),
        rules=tuple(member.rules),
        changes=() if member is first else tuple(rules.changes(member, first)),
        report=own,
    )


def _commands(members: Sequence[Member]) -> Iterator[str]:
    stores = [f"repeat-{number}.zarr" for number in range(1, len(members) + 1)]
    for member, store in zip(members, stores, strict=True):
        if command := member.origin.command(member.ensemble, store.replace(".zarr", ".toml"), store):
            yield command
    labels = [word for one, store in zip(members, stores, strict=True) for word in ("--label", f"{store}={one.name}")]
    yield samples_among(members)[0].findings.commands[-1].replace("repeat.zarr", shlex.join([*stores, *labels]), 1)
