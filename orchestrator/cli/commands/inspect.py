"""`cyclewalk inspect`"""

import dataclasses
import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclewalk.core.target import MAX_DISTRICTS
from cyclewalk.orchestrator.cli.flags import with_options
from cyclewalk.orchestrator.cli.output import printable
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.config import gather, parse_groups

if TYPE_CHECKING:
    from cyclewalk.orchestrator.inputs.inspection import Inspection


@with_options(ReadOptions, without=["start_plan", "reference_plan"])
def command(
    source: Annotated[str, typer.Argument(metavar="GRAPH", help="A graph, shapes, or a run's TOML file.")],
    options: dict[str, Any],
    districts: Annotated[
        int | None, typer.Option(metavar="N", min=2, max=MAX_DISTRICTS, help="Districts of the suggested run.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what a graph holds, what is wrong with it, and how to run it."""
    from cyclewalk.orchestrator.inputs.inspection import inspect_graph

    path, values, _ = gather(source, options)
    if districts is None and "districts" in values:
        districts = parse_groups(values, "chain")["chain"].districts
    inspection = inspect_graph(path, parse_groups(values, "read")["read"], districts)
    if as_json:
        typer.echo(json.dumps(dataclasses.asdict(inspection), indent=2, allow_nan=False))
    else:
        typer.echo("\n".join(printable(line).replace("\n", "\\n") for line in _lines(inspection)))


def _lines(inspection: "Inspection") -> list[str]:
    people = "unknown"
    if inspection.population is not None:
        people = (
            f"{_number(inspection.population)} in column {inspection.pop_col}; {inspection.empty_nodes:,} empty units"
        )
    facts = {
        "Nodes": f"{inspection.nodes:,}",
        "Edges": f"{inspection.edges:,}",
        "Components": f"{inspection.components:,}",
        "Population": people,
        "Ids": f"{inspection.id_col or 'node keys'}: {', '.join(inspection.first_ids)}, ...",
        "Geometry": "areas and lengths" if inspection.geometry else "none that can be used",
        "Counties": inspection.county_col and f"column {inspection.county_col}",
    }
    lines = [f"{inspection.file}: {inspection.format}", *(f"  {key:<11} {fact}" for key, fact in facts.items() if fact)]
    for title, columns in (("Node columns", inspection.columns), ("Edge columns", inspection.edge_columns)):
        width = min(30, max((len(column["name"]) for column in columns), default=0))
        lines += _section(title, [f"{column['name']:<{width}}  {_summary(column)}" for column in columns])
    elections = [f"{name}={dem},{rep}" for name, (dem, rep) in inspection.elections.items()]
    lines += _section("Elections, for --election", elections)
    for title, messages in (("Notes", inspection.notes), ("Problems that stop a run", inspection.problems)):
        lines += _section(title, [line for message in messages for line in message.splitlines()])
    return lines + _section("To sample it (fill in any word that stands for your choice)", [inspection.command])


def _section(title: str, rows: list[str]) -> list[str]:
    return ["", title, *(f"  {row}" for row in rows)] if rows else []


def _summary(column: dict[str, Any]) -> str:
    if column["type"] == "text":
        text = f"text, {column['distinct']:,} distinct, as {column['example']!r}"
    elif "min" in column:
        text = f"{_number(column['min'])} to {_number(column['max'])}, total {_number(column['total'])}"
    else:
        text = "empty"
    return text + (f"; {column['missing']:,} missing" if column["missing"] else "")


def _number(value: float | None) -> str:
    if value is None:
        return "too large"
    return f"{value:,.2f}".removesuffix(".00") if 1_000 <= abs(value) < 1e16 else f"{value:.4g}"
