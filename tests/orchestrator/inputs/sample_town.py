"""A town of six units in two rows, and the ways in which its files get saved."""

import codecs
import io

import openpyxl

IDS = ("01001", "01002", "01003", "01004", "01005", "01006")
POP = [1200, 950, 1034, 987, 1500, 1329]
DEM = [400.5, 300.25, 1200.75, 20.0, 700.5, 12.5]
COUNTY = ["Doña Ana"] * 3 + ["Añasco"] * 3
EDGES = [[0, 1], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [4, 5]]
LENGTHS = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]

SAVINGS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "one stray byte": lambda text: text.encode().replace("ñ".encode(), b"\xf1", 1),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
}


def document(**columns):
    """Adjacency JSON. A keyword adds or replaces a node column, and None removes it."""
    columns = {
        "id": range(6),
        "GEOID": IDS,
        "pop": POP,
        "dem": DEM,
        "rep": [100] * 6,
        "county": COUNTY,
        "area": [1.5] * 6,
        "boundary_perim": [2, 1, 2, 2, 1, 2],
    } | columns
    nodes = [{name: cells[v] for name, cells in columns.items() if cells is not None} for v in range(6)]
    adjacency = [[] for _ in nodes]
    for (u, v), length in zip(EDGES, LENGTHS, strict=True):
        adjacency[u].append({"id": nodes[v]["id"], "shared_perim": length})
        adjacency[v].append({"id": nodes[u]["id"], "shared_perim": length})
    return {"directed": False, "multigraph": False, "graph": [], "nodes": nodes, "adjacency": adjacency}


def neighbours():
    return {unit: [IDS[sum(edge) - v] for edge in EDGES if v in edge] for v, unit in enumerate(IDS)}


def table(header, *columns, delimiter=","):
    rows = [header] * bool(header) + list(zip(*columns, strict=True))
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def workbook(rows, **sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, cells in {"Sheet": rows, **sheets}.items():
        sheet = book[title] if title in book else book.create_sheet(title)
        for row in cells:
            sheet.append(list(row))
    book.save(saved)
    return saved.getvalue()
