"""Read the tables whose publishers have conventions of their own.

PL 94-171 files are the Census's counts for redistricting. Districtr is a website for drawing plans.
"""

import io
import re
from typing import Any

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.inputs.columns import text_of

PL_MAGIC = b"PLST"
PL_GEOGRAPHY = re.compile(r"geo\d{4}\.pl$", re.IGNORECASE)
PL_TITLES = ["GEOID", "VTD", "POP100"]
_PL_FIELDS = 97  # in each line of 2020's "geographic header", the file that lists every area
_PL_LEVEL = 2  # the index of SUMLEV, which says what kind of area a line is about
_PL_KEPT = (9, 77, 90)  # the indices of GEOCODE, VTD (the voting district) and POP100
_BLOCK_LEVEL = b"750"
_DISTRICTR_TITLE = re.compile(r"id-.+-\d+-[^-]+")  # id-PLACE-UNITS-COUNT-NOUN


def pl_blocks(data: bytes, name: str) -> list[list[str]]:
    """Return a header, and each block's id, voting district and people, from a PL 94-171 geographic header."""
    rows = [PL_TITLES]
    for number, line in enumerate(io.BytesIO(data), 1):
        fields = line.split(b"|")
        if len(fields) == _PL_FIELDS and fields[_PL_LEVEL] == _BLOCK_LEVEL:
            rows.append([fields[index].decode("latin-1") for index in _PL_KEPT])
        elif len(fields) != _PL_FIELDS and line.strip():
            raise InputError(
                f"Line {number:,} of {name} does not have the {_PL_FIELDS} fields of a PL 94-171 geographic header of "
                "2020. Give the state's whole zip or its file XXgeo2020.pl, or else a table of blocks and their people."
            )
    if len(rows) == 1:
        raise InputError(f"{name} is a PL 94-171 file with no blocks. Give the state's file, not the nation's.")
    return rows


def districtr_json_rows(document: dict[str, Any], name: str) -> list[list[Any]]:
    """Return a Districtr plan as rows of id and district, with the district numbers that the website shows."""
    parts, id_column = document.get("parts"), document.get("idColumn")
    parts = [part for part in parts if isinstance(part, dict)] if isinstance(parts, list) else []
    display_number = {text_of(part.get("id")): part["displayNumber"] for part in parts if "displayNumber" in part}
    rows = [[id_column.get("key") if isinstance(id_column, dict) else "", "district"]]
    for unit, given in document["assignment"].items():
        districts = given if isinstance(given, list) else [given]
        _refuse_communities(name, unit, len(districts))
        rows += [[unit, display_number.get(text_of(district), district)] for district in districts]
    return rows


def is_districtr_table(rows: list[list[str]]) -> bool:
    header = rows[0] if rows else []
    return len(header) == 2 and bool(_DISTRICTR_TITLE.fullmatch(header[0])) and header[1] == "assignment"


def districtr_table_rows(rows: list[list[str]], name: str) -> list[list[str]]:
    """Number the districts of Districtr's CSV from 1, as its screen does. The file counts from 0."""
    shown = [["id", "district"]]
    for unit, *districts in rows[1:]:
        districts = [part for text in districts for part in text.split("_") if part not in ("null", "undefined")]
        _refuse_communities(name, unit, len(districts))
        shown.append([unit, *(str(int(text) + 1) if re.fullmatch(r"\d{1,9}", text) else text for text in districts)])
    return shown


def _refuse_communities(name: str, unit: str, districts: int) -> None:
    if districts > 1:
        raise InputError(f"{name} puts {unit} in {districts} districts, so it is a map of communities.")
