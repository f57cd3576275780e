"""Make the report on several ensembles: check the inputs, analyse each ensemble, compare them and write the files."""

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
    """A report on several ensembles. The constructor only checks the inputs, and `write` reads the sampled plans."""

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
        """Take the arguments of a report on one ensemble. If `can_rename`, --label also renames ensembles."""
        if not 2 <= len(ensembles) <= MAX_ENSEMBLES:
            raise InputError(f"A report compares 2 to {MAX_ENSEMBLES} ensembles, not {len(ensembles):,}.")
        self._choices, scoring = Choices.parsed(additions or {})
        labels = Additions.parsed(scoring).label
        matched = aligned(_renamed(ensembles, labels) if can_rename else ensembles)
        if all(one.size and not one.origin.is_sample for one in ensembles.values()):
            raise InputError("All of these plans were chosen, not sampled. Give at least one run, or report on each.")
        scoring |= {"label": labels, "county_col": scoring.get("county_col") or _region_columns(matched)}
        self._members = [Member(name, one, *prepare(one.ensemble, plans, scoring)) for name, one in matched.items()]
        for one in self._members:
            with _errors_named_for(one.name):
                chosen_headline(self._choices.options.headline, one.measurer, one.compared)  # only to check it
        first = self._members[0]
        check_figure_choices(self._choices.options, first.measurer, len(first.compared), is_comparison=True)
        sources = [path for one in self._members for path in one.measurer.sources(each.plan for each in one.compared)]
        self._files = OutputFiles(out, figures, figure_format, overwrite, sources)
        self._files.check_figure("histograms.splits")  # refuses a folder of earlier figures before the slow work

    def write(self, tick: Callable[[int, int], object] = lambda done, total: None) -> Comparison:
        """Score every ensemble and write the files. Progress is reported as `tick(plans done, plans in all)`."""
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
        """Yield the members, each sample as an analysed `Sample`. Its scores stay in a file while `stack` is open."""
        before, total = 0, sum(member.size for member in self._members)
        for member in self._members:
            if not member.size:
                raise InputError(f"{member.name} has no plans yet. 'cyclewalk status' shows how far it is.")
            if member.origin.is_sample:
                file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (the stack closes it)

                def count(done: int, size: int, before: int = before) -> None:
                    tick(before + done, total)

                with _errors_named_for(member.name):
                    analysis = analyse(member.measurer, member.compared, count, self._choices, file)
                yield Sample(member.name, member.aligned, member.measurer, member.compared, analysis)
            else:
                yield member
            before += member.size


@contextmanager
def _errors_named_for(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None


def _refuse_copies(members: Sequence[Member]) -> None:
    """Raise if two ensembles are the same plans of one run, since a finding would then seem to hold twice."""
    seen: dict[object, Member] = {}
    for one in members:
        twin = seen.setdefault((one.description.run_id, tuple(one.ensemble.chains), one.ensemble.draws), one)
        if twin is not one:
            raise InputError(f"One run is given twice, as {twin.name} and as {one.name}.")


def by_name(ensembles: Sequence[Ensemble]) -> dict[str, Ensemble]:
    """Name each ensemble after its store, with as many parent folders as it takes to tell the names apart."""
    locations = [one.source.location for one in ensembles]
    for one in ensembles:
        if locations.count(one.source.location) > 1:
            raise InputError(f"{one.origin.name} is given twice.")
    return dict(zip(file_names(locations, taken=()).values(), ensembles, strict=True))


def _renamed(ensembles: Mapping[str, Ensemble], labels: dict[str, str]) -> dict[str, Ensemble]:
    """Rename each ensemble that has a label under its name or its stem. The labels used are removed from `labels`."""
    renamed = {labels.pop(name, "") or labels.pop(PurePath(name).stem, name): one for name, one in ensembles.items()}
    if len(renamed) < len(ensembles):
        raise InputError("--label gives two ensembles one name.")
    return renamed


def _region_columns(ensembles: Mapping[str, Aligned]) -> list[str]:
    """List the columns whose splits any ensemble counts, so that every ensemble can count them."""
    maps = [(one.ensemble.graph, one.ensemble.target) for one in ensembles.values()]
    derived = {column for graph, _ in maps for column in derived_columns(graph)}
    return [column for graph, target in maps for column in county_columns(graph, target, ()) if column not in derived]


def _record(member: Member, first: Member) -> ComparedEnsemble:
    report = member.findings if isinstance(member, Sample) else None
    return ComparedEnsemble(
        name=member.name,
        size=member.size,
        verdict=member.origin.verdict,
        findings=report.findings if report else (),
        rules=tuple(member.rules),
        changes=() if member is first else tuple(rules.changes(member, first)),
        report=report,
    )


def _commands(members: Sequence[Member]) -> Iterator[str]:
    """Yield the commands that repeat each run, and then the command that repeats this report."""
    stores = [f"repeat-{number}.zarr" for number in range(1, len(members) + 1)]
    for member, store in zip(members, stores, strict=True):
        if command := member.origin.command(member.ensemble, store.replace(".zarr", ".toml"), store):
            yield command
    labels = [word for one, store in zip(members, stores, strict=True) for word in ("--label", f"{store}={one.name}")]
    # A sample's last command makes the report on it alone. Put all the stores in place of that sample's store.
    yield samples_among(members)[0].findings.commands[-1].replace("repeat.zarr", shlex.join([*stores, *labels]), 1)
