"""The command `report`, which describes one ensemble, compares several, or scores the plans that a search kept."""

from typing import Annotated, Any

import typer

from cyclewalk.core.errors import InputError, plural
from cyclewalk.orchestrator.cli.flags import Overwrite, with_options
from cyclewalk.orchestrator.cli.output import now_and_then, say, say_cautions, say_comparison, say_notes, say_warning
from cyclewalk.orchestrator.settings.commands import FigureFormat, ReportOptions, ScoringOptions


@with_options(ReportOptions, ScoringOptions)
def report_command(
    runs: Annotated[list[str], typer.Argument(metavar="RUN...", help="A run, or several runs of one map to compare.")],
    options: dict[str, Any],
    out: Annotated[str | None, typer.Option(metavar="FILE", help="The .html or .pdf file to write.")] = None,
    plan: Annotated[
        list[str] | None, typer.Option(metavar="FILE|COLUMN", help="A plan to compare with the ensemble. Repeatable.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report's numbers as JSON.")] = False,
    figures: Annotated[str | None, typer.Option(metavar="FOLDER", help="Write each figure here as a file.")] = None,
    figure_format: Annotated[
        list[FigureFormat] | None,
        typer.Option(metavar="WORD", case_sensitive=False, help="png, svg or pdf; by default all three. Repeatable."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Show where plans stand in a run's ensemble, as a web page or a PDF, as figures or as JSON.

    With several runs, it shows which findings hold in all of them, and how the ensembles differ.
    """
    if out is None and figures is None and not as_json:
        raise InputError("Say what to write: --out FILE.html, --out FILE.pdf, --figures FOLDER or --json.")

    from cyclewalk.orchestrator.analysis.runs import open_ensemble
    from cyclewalk.orchestrator.report.comparing.output import ComparisonReport, by_name
    from cyclewalk.orchestrator.report.kept_plans import report_on_kept_plans
    from cyclewalk.orchestrator.report.output import report

    ensemble, *others = map(open_ensemble, runs)
    files: dict[str, Any] = {"out": out, "figures": figures, "figure_format": figure_format, "overwrite": overwrite}
    written = " and ".join(filter(None, [out, None if figures is None else f"the figures in {figures}"]))
    tick = now_and_then("{:,} of {:,} plans scored")
    if others:
        comparison = ComparisonReport(by_name([ensemble, *others]), plans=plan, additions=options, **files).write(tick)
        if as_json:
            typer.echo(comparison.model_dump_json())
        say_comparison(comparison, written, err=as_json)
        return
    if not ensemble.origin.is_sample:
        sheet = report_on_kept_plans(ensemble, plans=plan, additions=options, **files)
        if as_json:
            typer.echo(sheet.model_dump_json())
        if written:
            say(f"Wrote {written}: a score sheet of {plural(len(sheet.plans), 'plan')}.", err=as_json)
        say_warning(ensemble.warning)
        return
    findings = report(ensemble, plans=plan, tick=tick, additions=options, **files).findings
    if as_json:
        typer.echo(findings.model_dump_json())
    if written:
        say(f"Wrote {written}, from {ensemble.extent}.", err=as_json)
        for finding in findings.findings:
            whose = f"{finding.plan}: " if len(findings.plans) > 1 else ""
            say(f"- {whose}{finding.text}", err=as_json)
        for search in findings.searches:
            say(f"{search.plan}: {search.text}" if len(findings.plans) > 1 else search.text, err=as_json)
    notes = (*findings.added_notes, *(note for compared in findings.plans for note in compared.notes))
    say_notes(note for note in notes if note not in findings.cautions)
    for compared in findings.plans:
        if not compared.allowed:
            headline = f"The ensemble's rules would not allow {compared.name}."
            if not ensemble.origin.has_distribution:
                headline = f"{compared.name} breaks a rule that the {findings.noun} were checked against."
            say_cautions([" ".join([headline, *compared.violations])])
    say_cautions(caution for caution in findings.cautions if caution != ensemble.origin.why_unreliable)
    say_warning(ensemble.warning)  # this includes `why_unreliable`
