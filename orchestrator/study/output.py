"""The two stages of a study, for the command and the Python function: `check_study`, and then `conduct`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cyclewalk.core.errors import InputError, some
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.given import without_plans
from cyclewalk.orchestrator.analysis.runs import open_ensemble
from cyclewalk.orchestrator.coordinator.driver import Outcome
from cyclewalk.orchestrator.destination import Destination
from cyclewalk.orchestrator.monitoring.metrics import MetricsServer
from cyclewalk.orchestrator.report.comparing.output import ComparisonReport
from cyclewalk.orchestrator.report.comparing.records import Comparison
from cyclewalk.orchestrator.settings.validation import map_collecting_errors
from cyclewalk.orchestrator.study.board import Board
from cyclewalk.orchestrator.study.design import Design
from cyclewalk.orchestrator.study.proposals import as_toml, usual_variants
from cyclewalk.orchestrator.study.runs import VariantRun, checked_run, stores_in
from cyclewalk.orchestrator.study.sampling import sample


@dataclass(frozen=True, eq=False)
class CheckedStudy:
    """A study that has passed every check that needs no sampling. Nothing has yet been written."""

    design: Design
    runs: Sequence[VariantRun]  # the base first
    notes: tuple[str, ...]

    @property
    def report_file(self) -> Path:
        return self.design.folder / self.design.report_name

    def outline(self) -> Iterator[str]:
        """Yield lines that tell the user what is left to sample, and which files in the folder are out of date."""
        yield from self.notes
        for run in self.runs:
            task = "already sampled" if run.outcome else "to be continued" if run.has_begun else "to be sampled"
            yield f"{run.name}: {task}, in {run.path}"
        if unused := [path for path in stores_in(self.design.folder) if path not in [run.path for run in self.runs]]:
            yield f"Runs of earlier settings are kept, in case you go back to them: {some(unused, 10)}"
        for other in (self.report_file.with_suffix(kind) for kind in (".html", ".pdf")):
            if other != self.report_file and other.exists():
                yield f"{other} is an earlier report, and will not be brought up to date."

    def report_on(self, ensembles: Sequence[Ensemble]) -> ComparisonReport:
        """Set up the report on `ensembles`, one for each run. This checks its options, but writes nothing."""
        options = dict(self.design.report)
        named = {run.name: ensemble for run, ensemble in zip(self.runs, ensembles, strict=True)}
        plans = options.pop("plan", None)
        return ComparisonReport(
            named, self.report_file, plans=plans, overwrite=True, additions=options, can_rename=False
        )


def check_study(source: Any, options: Mapping[str, Any]) -> CheckedStudy:
    """Read a study, and check every variant and the report's options. `options` override the file's base settings."""
    design = Design.read(source, options)
    Destination.checked(design.folder / design.report_name, overwrite=True)
    runs, notes = [checked_run(design, design.base)], list(design.notes)
    runs += map_collecting_errors(checked_run, ((design, variant) for variant in design.variants))
    if not design.variants:
        runs += _proposed(design, runs[0], notes)
    for index, run in enumerate(runs):
        if twin := next((earlier for earlier in runs[:index] if earlier.draws_like(run)), None):
            raise InputError(
                f"{run.name!r} samples just as {twin.name!r} does. Change a rule, or the seed. To score another "
                "election or tally, add it to the base."
            )
    study = CheckedStudy(design, runs, tuple(notes))
    specs = [(run, run.config.chain) for run in runs]
    # An ensemble that has no plans yet is enough to check the report's options.
    study.report_on([without_plans(run.graph, spec.target, spec.recording, str(run.path)) for run, spec in specs])
    return study


def conduct(
    study: CheckedStudy, board: Board, tick: Callable[[int, int], object] = lambda done, total: None
) -> tuple[list[Outcome], Comparison]:
    """Sample the unfinished runs, and write the report, with its numbers as JSON. `tick` gets the report's progress."""
    with MetricsServer(study.runs[0].config.metrics) as metrics:
        with metrics.lingering_on_failure():
            outcomes = sample(study.runs, board, metrics)
            board.say("Writing the report.")
            comparison = study.report_on([open_ensemble(run.path) for run in study.runs]).write(tick)
        with Destination.checked(study.report_file.with_suffix(".json"), overwrite=True).staged() as numbers:
            numbers.write_text(comparison.model_dump_json(), encoding="utf-8")
        metrics.linger()
    return outcomes, comparison


def _proposed(design: Design, base: VariantRun, notes: list[str]) -> list[VariantRun]:
    """Return the runs of the usual variants that this map allows. Add a note that lists those variants as TOML."""
    runs, kept = [], []
    for variant in usual_variants(base.graph, base.config.chain):
        try:
            if variant.name != base.name:
                runs.append(checked_run(design, variant))
                kept.append(variant)
        except InputError as error:
            notes.append(f"One of the usual variants is left out. {error}")
    heading = (
        "The study lists no variants, so it has the usual ones. To change them, copy these to the end of its file."
    )
    notes.append(f"{heading}\n\n{as_toml(kept)}")
    return runs
