"""The commands that make a map or look at one: `generate` and `inspect`."""

import dataclasses
import json
import shlex
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cyclewalk.core.errors import InputError
from cyclewalk.core.settings import as_flags
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.target import MAX_DISTRICTS
from cyclewalk.orchestrator.cli.flags import Overwrite, with_options
from cyclewalk.orchestrator.cli.output import printable, say
from cyclewalk.orchestrator.destination import Destination
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.config import expand_shorthand, given_settings
from cyclewalk.orchestrator.settings.validation import parse_group, parse_subset

if TYPE_CHECKING:
    from cyclewalk.orchestrator.inputs.inspection import Inspection

_UNITS_FOR_STRICT_RULES = 150  # in each district
# --like, which takes a run's rules from a plan, and the settings that can override those rules.
_LIKE_SETTINGS = frozenset(["like", "districts", "pop_dev", "county_col", "whole", "max_extra_pieces", "max_splits"])


class Kind(StrEnum):
    state = "state"
    square = "square"
    triangular = "triangular"


def generate_command(
    kind: Annotated[Kind, typer.Argument(metavar="state|square|triangular", help="What to make.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Adjacency JSON to write; may end in .gz.")],
    nodes: Annotated[int | None, typer.Option(metavar="N", help="Precincts of a state; by default 2,500.")] = None,
    rows: Annotated[int | None, typer.Option(metavar="N", help="Rows of a lattice; by default 10.")] = None,
    columns: Annotated[int | None, typer.Option(metavar="N", help="Its columns; by default as many.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Random seed of the state and the plan.")] = 0,
    plan_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an example plan to compare, as CSV.")
    ] = None,
    districts: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Its districts; by default 14 in a state, 5 in a lattice, fewer in a small map."
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a synthetic state, or one of the paper's lattices.

    A state has the columns pop, county, town, dem, rep, vap and bvap. Its example plan is the one of 500 draws whose
    median district has the least dem share, so that it leans against the ensemble.
    """
    from cyclewalk.orchestrator.inputs.inspection import workable_deviation
    from cyclewalk.orchestrator.synthetic.graphs import (
        example_plan,
        square_lattice,
        triangular_lattice,
        write_graph,
        write_plan,
    )
    from cyclewalk.orchestrator.synthetic.state import synthetic_state

    is_state = kind is Kind.state
    if (nodes is not None and not is_state) or (is_state and (rows, columns) != (None, None)):
        raise InputError("Give a state's size with --nodes, and a lattice's with --rows and --columns.")
    graph_file, plan_file = Destination.checked(out, overwrite), plan_out and Destination.checked(plan_out, overwrite)
    if plan_file and plan_file.path == graph_file.path:
        raise InputError("--out and --plan-out must be different files.")

    if is_state:
        graph = synthetic_state(2_500 if nodes is None else nodes, seed)
    else:
        lattice = square_lattice if kind is Kind.square else triangular_lattice
        graph = lattice(10 if rows is None else rows, columns)
    if districts is None:
        districts = min(14, max(2, graph.nodes // 20)) if is_state else min(5, graph.nodes)
    spec = parse_group(ChainSpec, {"districts": districts, "seed": seed, "thin": 1_000, "warmup": 100_000})
    pop_dev = workable_deviation(graph, districts)
    if pop_dev is None:
        raise InputError(f"{graph.nodes:,} units are too few for {districts:,} districts.")

    # With enough units to a district, a plan can keep counties whole and still be within 0.5% of equal population.
    rules: dict[str, Any] = {"pop_dev": pop_dev}
    if is_state and graph.nodes >= _UNITS_FOR_STRICT_RULES * districts:
        rules = {"pop_dev": 0.005, "whole": ("county",)}

    with graph_file.staged() as partial:
        write_graph(graph, partial)
    say(f"Wrote {out}: {graph.provenance['description']}.")
    if plan_file:
        plan = example_plan(graph, spec.model_copy(update=rules))
        with plan_file.staged() as partial:
            write_plan(graph, plan, partial)
        say(f"Wrote {plan_out}: a synthetic plan of {districts} districts.")
    flags: dict[str, Any] = {"districts": districts, **rules, "election": "pres=dem,rep" if is_state else None}
    flags["pop_dev"] = None if rules["pop_dev"] == spec.pop_dev else f"{rules['pop_dev']:g}"  # omit the default
    flags["out"] = out.name.split(".")[0] + ".zarr"
    say(f"Sample it with: {shlex.join(['cyclewalk', 'run', str(out), *as_flags(flags)])}", err=True)


@with_options(ReadOptions, without=["start_plan", "reference_plan"])
def inspect_command(
    source: Annotated[str, typer.Argument(metavar="GRAPH", help="A graph, shapes, or a run's TOML file.")],
    options: dict[str, Any],
    districts: Annotated[
        int | None, typer.Option(metavar="N", min=2, max=MAX_DISTRICTS, help="Districts of the suggested run.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what a graph holds, what is wrong with it, and how to run it."""
    from cyclewalk.orchestrator.inputs.inspection import inspect_graph

    path, given, notes = given_settings(source, options | {"districts": districts})
    like = {key: value for key, value in given.items() if "like" in given and key in _LIKE_SETTINGS}
    values = {key: value for key, value in given.items() if key != "like"}  # used as it is if `expand_shorthand` fails
    remarks, refusals = tuple(notes), []
    try:
        path, values, remarks = expand_shorthand(path, given, notes)
    except InputError as error:  # The map is still described, which may show what is wrong with the plan.
        refusals.append(error)
    if districts is None and "districts" in values and not refusals:
        districts = parse_subset(ChainSpec, values).districts
    of_graph = inspect_graph(path, parse_subset(ReadOptions, values), districts, like)
    inspection = dataclasses.replace(
        of_graph,
        notes=list(dict.fromkeys([*of_graph.notes, *remarks])),
        problems=list(dict.fromkeys([*of_graph.problems, *map(str, refusals)])),
    )
    if as_json:
        typer.echo(json.dumps(dataclasses.asdict(inspection), indent=2, allow_nan=False))
    else:
        typer.echo("\n".join(printable(line).replace("\n", "\\n") for line in _lines(inspection)))
    if refusals:
        raise refusals[0]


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
    if value is None:  # an inspection holds None for a number that is not finite
        return "too large"
    return f"{value:,.2f}".removesuffix(".00") if 1_000 <= abs(value) < 1e16 else f"{value:.4g}"
