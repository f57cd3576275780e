"""Reading tables of attributes and of plans, and refusing bad ones."""

import gzip
import re
from pathlib import Path

import numpy as np
import pandas
import pyogrio
import pytest
import typer

from cyclewalk.core.errors import InputError
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator import inputs
from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.inputs.graph import read_graph
from cyclewalk.orchestrator.inputs.plans.sources import read_plan
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.inputs.tables.attributes import join_columns
from cyclewalk.orchestrator.settings.config import load_config
from tests.orchestrator.inputs.sample_town import (
    COUNTY,
    DEM,
    EDGES,
    IDS,
    POP,
    SAVINGS,
    document,
    neighbours,
    table,
    workbook,
)
from tests.orchestrator.inputs.test_graphs import zipped

HEADER = ["GEOID", "county", "pop", "dem"]
CLEAN = table(HEADER, IDS, COUNTY, POP, DEM)
FRAME = pandas.DataFrame(dict(zip(HEADER, (IDS, COUNTY, POP, DEM), strict=True)))
GROUPED = [f"{p:,}" for p in POP]
TABLES = {
    "reversed": table(HEADER, IDS[::-1], COUNTY[::-1], POP[::-1], DEM[::-1]),
    "id last": table(HEADER[::-1], DEM, POP, COUNTY, IDS),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Census 2020, table P1\nExported,2024\n,,,\n" + CLEAN,
    "two headers": CLEAN.replace("dem\n", "dem\nGeography,County,Total,Votes\n"),
    "total row": CLEAN + "Total,,7000,2634.5\n",
    "other units": CLEAN.replace("dem\n", "dem\n00999,Far,1,1\n"),
    "repeated row": CLEAN + CLEAN.splitlines()[1],
    "trailing commas": CLEAN.replace("\n", ",,\n"),
    "row numbers": table(["", *HEADER], range(6), IDS, COUNTY, POP, DEM),
    "thousands": table(HEADER, IDS, COUNTY, [f'"{p}"' for p in GROUPED], DEM),
    "german": table(
        HEADER,
        IDS,
        COUNTY,
        [p.replace(",", ".") for p in GROUPED],
        [str(d).replace(".", ",") for d in DEM],
        delimiter=";",
    ),
    "guarded ids": table(HEADER, [f'="{unit}"' for unit in IDS], COUNTY, POP, DEM),
    "gzip": gzip.compress(CLEAN.encode()),
    "huge cell": table([*HEADER, "WKT"], IDS, COUNTY, POP, DEM, [f'"POLYGON (({"0 1, " * 40_000}0 1))"', *"abcde"]),
    "data.census.gov": zipped(
        {
            "P1-Data.csv": "GEO_ID,county,pop,dem,\nid,County, !!Total:,Votes,\n"
            + table(None, [f"0500000US{unit}" for unit in IDS], COUNTY, POP, DEM, [""] * 6),
            "P1-Column-Metadata.csv": "Column Name,Label\n",
            "P1-Table-Notes.txt": "Notes",
        }
    ),
    "xlsx": workbook([["Census 2020"], [], HEADER, *zip(IDS, COUNTY, POP, DEM, strict=True)], Notes=[["a", "b"]] * 2),
    "parquet": FRAME.set_index("GEOID").to_parquet(),
    "records": FRAME.to_json(orient="records"),
} | {name: saving(CLEAN) for name, saving in SAVINGS.items()}


@pytest.mark.parametrize("form", TABLES)
def test_every_form_of_table_gives_the_same_columns(save, form):
    graph = read_graph(save(neighbours()), ReadOptions(attributes=save(TABLES[form], "table.csv")))
    assert (graph.ids, graph.edges.tolist(), graph.population.tolist()) == (IDS, EDGES, POP)
    assert (graph.counts("dem").tolist(), graph.columns["county"].tolist()) == (DEM, COUNTY)


@pytest.mark.parametrize(("decimal", "first"), [("point", 1200), ("comma", 1.2)])
def test_a_comma_that_could_mean_either_must_be_declared(save, decimal, first):
    path = save(table(["GEOID", "pop"], IDS, GROUPED, delimiter=";"), "table.csv")
    with pytest.raises(InputError, match=r"'1,200'.*--decimal"):
        read_graph(save(neighbours()), ReadOptions(attributes=path))
    assert read_graph(save(neighbours()), ReadOptions(attributes=path, decimal=decimal)).population[0] == first


@pytest.mark.parametrize("form", ["xlsx", "json"])
@pytest.mark.parametrize(("decimal", "read"), [(None, [1234, 1.234]), ("comma", [1.234, 1234])])
def test_the_decimal_mark_applies_only_to_numbers_stored_as_text(save, town, form, decimal, read):
    cells = ["1,234", "1.234", 1.234, 0.5, 7, 7]
    rows = [["GEOID", "votes"], *zip(IDS, cells, strict=True)]
    path, options = save(workbook(rows) if form == "xlsx" else rows, f"table.{form}"), ReadOptions(decimal=decimal)
    for graph in (join_columns(town, path, options), read_graph(save(document(votes=cells)), options)):
        assert graph.columns["votes"].tolist() == [*read, 1.234, 0.5, 7, 7]


@pytest.mark.parametrize("form", ["xlsx", "json"])
@pytest.mark.parametrize(("third", "read"), [(1.234, [1.5, 1234, 1.234]), (3, ["1,5", "1.234", "3"])])
def test_a_true_fraction_shows_that_a_column_holds_no_codes(save, town, form, third, read):
    cells = ["1,5", "1.234", third] * 2
    rows = [["GEOID", "votes_vtd"], *zip(IDS, cells, strict=True)]
    path, options = save(workbook(rows) if form == "xlsx" else rows, f"table.{form}"), ReadOptions(decimal="comma")
    for graph in (join_columns(town, path, options), read_graph(save(document(votes_vtd=cells)), options)):
        assert graph.columns["votes_vtd"].tolist() == read * 2


def test_a_workbook_with_points_in_its_text_is_read_though_another_file_has_commas(save, town):
    path = save(workbook([["GEOID", "votes"], *([unit, "1234.5"] for unit in IDS)]), "table.xlsx")
    assert join_columns(town, path, ReadOptions(decimal="comma")).columns["votes"].tolist() == [1234.5] * len(IDS)


def test_joining_adds_and_replaces_columns_and_leaves_absent_units_missing(save, town):
    graph = join_columns(town, save(table(["geoid", "DEM", "sen"], IDS[1:], range(5), range(5, 10)), "new.csv"))
    np.testing.assert_array_equal(graph.columns["dem"], [np.nan, 0, 1, 2, 3, 4])
    np.testing.assert_array_equal(graph.columns["sen"], [np.nan, 5, 6, 7, 8, 9])
    assert "no row for 1 unit: 01001" in " ".join(graph.provenance["notes"])
    assert town.columns["dem"].tolist() == DEM


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(HEADER, IDS, COUNTY, GROUPED, DEM), "Line 2 of table.csv has 5 cells"),
        (table(None, IDS, POP), "needs a header row"),
        (table(["GEOID", "a", "a"], IDS, POP, DEM), "two different columns named 'a'"),
        (CLEAN.replace("Añasco", '"Añasco', 1), "quote that is never closed, after line 4"),
        (workbook([HEADER] * 2, Votes=[HEADER] * 2), "Sheet, Votes. Choose one, as table.csv:Sheet"),
        (b"\xd0\xcf\x11\xe0 and so on", "Save it as CSV"),
    ],
)
def test_bad_tables_are_refused(save, town, content, message):
    with pytest.raises(InputError, match=message):
        join_columns(town, save(content, "table.csv"))


DISTRICTS = [10, 10, 2, 10, 2, 2]
PLANS = {
    "csv": table(["GEOID20", "District"], IDS[::-1], DISTRICTS[::-1]),
    "block equivalency": table(["BLOCKID", "DISTRICT"], IDS, ["10", "10", "02", "10", "02", "02"], delimiter="|"),
    "no header": table(None, IDS, DISTRICTS),
    "title but no header": "Enacted plan\n" + table(None, IDS, DISTRICTS),
    "spaces": table(None, IDS, DISTRICTS, delimiter=" "),
    "mixed spellings": table(["id", "x"], IDS, ["10.0", "10", "02", "010", "2", "2.0"]),
    "words": table(["unit", "seat"], IDS, ["West", "West", "East", "West", "East", "East"]),
    "more columns": table(["county", "GEOID", "pop", "CD118"], COUNTY, IDS, POP, DISTRICTS),
    "by node key": table(["id", "district"], range(5, -1, -1), DISTRICTS[::-1]),
    "misleading row numbers": table(["id", "GEOID", "district"], range(6), IDS[::-1], DISTRICTS[::-1]),
}


@pytest.mark.parametrize("form", PLANS)
def test_every_form_of_plan_gives_the_same_districts(save, town, form):
    plan = read_plan(save(PLANS[form], "enacted.csv"), town)
    assert (plan.name, plan.assignment.tolist()) == ("enacted", [1, 1, 0, 1, 0, 0])


def test_plans_come_from_columns_and_mappings(save):
    graph = read_graph(save(document(CD=DISTRICTS)))
    for source in ("cd", dict(zip(IDS, DISTRICTS, strict=True))):
        plan = read_plan(source, graph)
        assert (plan.labels, plan.assignment.tolist()) == (("2", "10"), [1, 1, 0, 1, 0, 0])


BAD_PLANS = [
    (
        table(["GEOID", "d"], map(int, IDS), DISTRICTS),
        "6 ids .* plan.csv has lost .*'1001' where the graph has '01001'",
    ),
    (table(["GEOID", "d"], ["4.4001E+14"] * 6, DISTRICTS), "spreadsheet rounded them"),
    (table(["GEOID", "d"], IDS[:4], DISTRICTS[:4]), "no row for 2 of the graph's 6 units: 01005, 01006"),
    (table(["GEOID", "d"], IDS, ["", "NA", 1, 1, 2, 2]), "no district to 2 units: 01001, 01002"),
    (table(["GEOID", "d"], [*IDS, IDS[0]], [*DISTRICTS, 2]), "differing rows .*01001"),
    (table(["GEOID", "d"], IDS, "aAbbbb"), "letter case"),
    (table(["GEOID", "CD116", "CD118"], IDS, DISTRICTS, POP), "CD116, CD118"),
    (table(["district"], DISTRICTS), "never by position"),
    (table(["", "GEOID", "district"], range(6), "abcdef", DISTRICTS), "No column of plan.csv holds the graph's ids"),
]


@pytest.mark.parametrize(("content", "message"), BAD_PLANS, ids=[case[1] for case in BAD_PLANS])
def test_bad_plans_are_refused(save, town, content, message):
    with pytest.raises(InputError, match=message):
        read_plan(save(content, "plan.csv"), town)


def test_the_graph_is_blamed_when_it_lost_the_zeros(save):
    graph = read_graph(save(document(GEOID=list(map(int, IDS)))))
    with pytest.raises(InputError, match="the graph's file has lost"):
        read_plan(save(PLANS["csv"], "plan.csv"), graph)


def test_a_sheet_and_a_column_are_chosen_after_colons(save, town):
    rows = [["GEOID", "CD", "proposal"], *zip(IDS, "112233", DISTRICTS, strict=True)]
    path = save(workbook([HEADER] * 2, Plans=rows), "a:b.xlsx")
    with pytest.raises(InputError, match="CD, proposal"):
        read_plan(f"{path}:plans", town)
    assert read_plan(f"{path}:plans:PROPOSAL", town).assignment.tolist() == [1, 1, 0, 1, 0, 0]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_dbf_is_a_table(save, tmp_path, encoding):
    pyogrio.write_dataframe(FRAME, tmp_path / "table.dbf", driver="ESRI Shapefile", encoding=encoding)
    (tmp_path / "table.cpg").unlink()
    for path in (tmp_path / "table.dbf", save(zipped({"T.DBF": (tmp_path / "table.dbf").read_bytes()}), "table.zip")):
        graph = read_graph(save(neighbours()), ReadOptions(attributes=path))
        assert (graph.counts("dem").tolist(), graph.columns["county"].tolist()) == (DEM, COUNTY)


@pytest.mark.parametrize(
    ("rows", "shares"),
    [
        ("Absentee,,0,2634.5\n", "50% of dem,"),
        ("Absentee,,0,878.1667\nTotal,,7000,3512.6667\n", "25% of dem,"),
        ("Total,,7000,2634.5\n", None),
    ],
)
def test_rows_that_are_left_out_are_measured_in_the_columns_used(save, rows, shares):
    options = ReadOptions(attributes=save(CLEAN + rows, "table.csv"))
    assert "cautions" not in read_graph(save(neighbours()), options, ChainSpec(districts=2)).provenance
    cautions = read_graph(save(neighbours()), options, ChainSpec(districts=2, tally="d=dem")).provenance.get("cautions")
    assert shares in cautions[0] if shares else cautions is None


@pytest.mark.parametrize(
    ("columns", "content"),
    [
        ({"GEOID": None, "WARD": range(6, 0, -1)}, table(None, range(1, 7), DISTRICTS)),
        ({"GEOID": None, "WARD": range(6, 0, -1)}, table(["precinct", "seat"], range(1, 7), DISTRICTS)),
        ({"GEOID": None, "WARD": [1, 1, 2, 3, 4, 5]}, table(["ward", "seat"], range(1, 7), DISTRICTS)),
        ({}, table(["id", "GEOID", "seat"], range(1, 7), "abcdef", DISTRICTS)),
        ({"GEOID": None, "pop": [0, *POP[1:]]}, table(["id", "seat"], range(2, 8), DISTRICTS)),
    ],
)
def test_row_numbers_are_not_used_where_they_could_mean_something_else(save, columns, content):
    with pytest.raises(InputError, match=r"No column|row numbers"):
        read_plan(save(content, "plan.csv"), read_graph(save(document(id=range(1, 7), **columns))))


def test_advice_on_tables_and_plans_names_only_flags_that_every_reader_of_them_has():
    folder = Path(inputs.__file__).parent
    modules = [folder / "columns.py", folder / "files.py", *folder.glob("tables/*.py"), *folder.glob("plans/*.py")]
    sources = [module.read_text(encoding="utf-8") for module in modules]
    text, commands = " ".join(sources), typer.main.get_command(build_app()).commands
    quoted_command, flag = re.compile(r"'cyclewalk (\w+) ([^']*)'"), re.compile(r"--[a-z-]{3,}")

    def flags_of(command):
        return {name for parameter in commands[command].params for name in parameter.opts}

    # Advice that quotes a whole command may use that command's own flags.
    assert {"import", "export"} <= dict(quoted_command.findall(text)).keys()
    for command, arguments in quoted_command.findall(text):
        assert set(flag.findall(arguments)) <= flags_of(command)
    advised = set(flag.findall(quoted_command.sub("", text)))
    assert "--crosswalk" in advised
    for command in ("run", "report", "export", "tune", "inspect"):
        assert advised <= flags_of(command)


def test_row_numbers_never_stand_in_for_ids(save):
    graph = read_graph(save(document(GEOID=None)))
    with pytest.raises(InputError, match="No column"):
        read_plan(save(table(["", "ward", "district"], range(6), "abcdef", DISTRICTS), "plan.csv"), graph)


def test_a_starting_plan_becomes_a_column_with_a_warning(save):
    settings = {"districts": 2, "out": "run", "start_plan": save(PLANS["words"], "plan.csv")}
    config = load_config(save(document()), settings)
    graph = config.load_graph()
    assert graph.regions(config.chain.start_col).tolist() == [1, 1, 0, 1, 0, 0]
    assert "weakens the convergence diagnostics" in graph.provenance["notes"][-1]
    with pytest.raises(InputError, match="2 districts, not 3"):
        load_config(save(document()), settings | {"districts": 3}).load_graph()
