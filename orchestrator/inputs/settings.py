"""The settings that say how to read a graph's files, and the limits on the size of inputs."""

import csv
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cyclewalk.core.errors import InputError
from cyclewalk.core.settings import Options, as_list

# The names of the node columns that these settings add to the graph.
START_PLAN_COLUMN = "start_plan"
REFERENCE_PLAN_COLUMN = "reference_plan"
CORE_PLAN_COLUMN = "core_plan"
PSEUDO_COUNTY_COLUMN = "pseudo_county"
TOWN_COLUMN = "town"
COMMUNITY_COLUMN = "community"
INCUMBENTS_COLUMN = "incumbents"
ALL_OTHERS = "*"  # as a side of --drop-border, it means every region that is not on the other side

MAX_FILE_BYTES = 4 * 2**30  # after unpacking
MAX_CONFIG_BYTES = 2**20
MAX_NODES = 5_000_000  # no state has had as many as a million census blocks
MAX_EDGES = 30_000_000
MAX_ROWS = 4 * MAX_NODES  # a national table may be joined to one state
MAX_COLUMNS = 5_000
MAX_CELLS = 500_000_000  # rows times columns
MAX_ARCHIVE_MEMBERS = 10_000
# A packed file that unpacks to more than EXPANSION_ALLOWANCE bytes may grow by at most this factor. Real data grows up
# to about 50 times, and the emptiest data about 1,000 times.
MAX_EXPANSION = 300
EXPANSION_ALLOWANCE = 64 * 2**20


def _path(description: str, default: Any = None, **extra: str) -> Any:
    """Declare a setting that names a file. `extra` may give the `placeholder` that the help shows for it."""
    return Field(default=default, description=description, json_schema_extra={"path": True, **extra})


def _file_or_column(description: str) -> Any:
    return _path(description, placeholder="FILE|COLUMN")


def parse_border(text: str) -> tuple[str, str, str]:
    """Split a --drop-border value, [COLUMN=]A+B,C, into its column, which may be empty, and its two sides."""
    column, _, regions = text.partition("=") if "=" in text else ("", "", text)
    is_plain = regions.isprintable() and len(regions) < 100_000  # the csv module fails on a line break or a huge cell
    sides = [side.strip() for side in next(csv.reader([regions], skipinitialspace=True))] if is_plain else []
    if len(sides) != 2 or not all(sides) or sides[0] == sides[1]:
        raise ValueError(f"write a border as A,B or COLUMN=A+B,C+D, with {ALL_OTHERS} for all others, not {text!r}")
    return column.strip(), sides[0], sides[1]


class ReadOptions(Options):
    pop_col: str | None = Field(default=None, description="Node column of population; found if not given.")
    id_col: str | None = Field(
        default=None, description="Node column of unit ids, or several as {county}_{precinct}; found if not given."
    )
    area_col: str | None = Field(default=None, description="Node column of areas; by default area.")
    boundary_col: str | None = Field(
        default=None,
        description="Node column of lengths along the map's outside; by default boundary_perim or border_length.",
    )
    length_col: str | None = Field(
        default=None, description="Edge column of shared border lengths; by default shared_perim or length."
    )
    attributes: tuple[str, ...] = _path("Table of more node columns, joined by id. Repeatable.", ())
    like: str | None = _path(
        "Take the districts, population bounds and limits on county splits from this plan file or column.",
        placeholder="PLAN",
    )
    start_plan: str | None = _path("Plan file to start every chain from, instead of random plans.")
    reference_plan: str | None = _path(
        "Plan file from which the people moved are counted: recorded, or weighed by a reference energy."
    )
    crosswalk: str | None = _path("Table of each census block's unit, to read plans of blocks on a map of precincts.")
    block_pop: str | None = _path("Each block's people, as a table or the PL 94-171 zip, for a plan's own populations.")
    bridge: tuple[tuple[str, str], ...] = Field(
        default=(),
        description="Add an edge between two units, to connect an island. Repeatable.",
        json_schema_extra={"placeholder": "ID,ID"},
    )
    bridge_nearest: bool = Field(default=False, description="Connect each island to its nearest unit.")
    drop_edge: tuple[tuple[str, str], ...] = Field(
        default=(),
        description="Do not count two units as neighbours, as across water. Repeatable.",
        json_schema_extra={"placeholder": "ID,ID"},
    )
    drop_edge_file: str | None = _path("Table of pairs of units that do not count as neighbours.")
    drop_border: tuple[str, ...] = Field(
        default=(),
        description="Drop all edges but bridges between two regions, by default counties. * is all others. Repeatable.",
        json_schema_extra={"placeholder": "[COLUMN=]A+B,C"},
    )
    main_parts: bool = Field(
        default=False, description="A unit in several parts has only the neighbours of its largest part."
    )
    layer: str | None = Field(default=None, description="Which layer of a GeoPackage, or file of a zip.")
    crs: str | None = Field(
        default=None, description="Coordinate system of shapes that state none or a wrong one, as EPSG:4269."
    )
    encoding: str | None = Field(
        default=None, description="Code page of text files that are not Unicode, as cp1250 or mac-roman."
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None,
        description="Decimal mark of numbers stored as text, where 1.234 could be read two ways.",
    )
    towns: str | None = _file_or_column("Make the column town from shapes, a Census place assignment or a table.")
    communities: str | None = _file_or_column("Make the column community, in the same way.")
    pseudo_counties: float | None = Field(
        default=None,
        ge=0,
        description="Keep counties whole, but replace one above this share of a district, such as 1, by its towns.",
        json_schema_extra={"placeholder": "SHARE"},
    )
    cores: str | None = _path(
        "Never divide the cores of this plan's districts: all but their borders, within each county.",
        placeholder="PLAN",
    )
    core_depth: int | None = Field(
        default=None, ge=0, le=1_000, description="How many units deep the border outside a core is; by default 2."
    )
    incumbents: str | None = _file_or_column("Never pair incumbents. The table has each one's unit, or lat and lon.")

    @model_validator(mode="after")
    def _check_cores(self) -> Self:
        if self.core_depth is not None and self.cores is None:
            raise ValueError("core_depth needs cores, the plan whose cores are kept")
        return self

    @field_validator("drop_border", mode="before")
    @classmethod
    def _check_borders(cls, given: Any) -> Any:
        texts = [str(text) for text in as_list(given)]
        for text in texts:
            parse_border(text)
        return texts

    @field_validator("attributes", mode="before")
    @classmethod
    def _accept_one_path(cls, given: Any) -> Any:
        return [os.fspath(path) if isinstance(path, os.PathLike) else path for path in as_list(given)]

    @field_validator("bridge", "drop_edge", mode="before")
    @classmethod
    def _parse_edges(cls, given: Any) -> Any:
        pairs = []
        for edge in as_list(given):
            ends = edge
            if isinstance(edge, str) and edge.isprintable():
                ends = next(csv.reader([edge[:10_000]], skipinitialspace=True))
            if not isinstance(ends, list | tuple) or len(ends) != 2:
                raise ValueError(f'write an edge as ID,ID, with "quotes" round an id with a comma, not {edge!r}')
            pairs.append(tuple(str(end).strip() for end in ends))
        return pairs

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                # This trial decoding fails if the name is not that of a text encoding.
                b"1234".decode(name, "replace")
        except (LookupError, ValueError):
            raise ValueError(f"there is no text encoding named {name!r}") from None
        return name


def check_count(count: int, most: int, things: str, name: str) -> None:
    if count > most:
        raise InputError(f"{name} has {count:,} {things}, and the limit is {most:,}.")


def check_table(rows: int, columns: int, name: str) -> None:
    check_count(columns, MAX_COLUMNS, "columns", name)
    check_count(rows * columns, MAX_CELLS, "cells (rows times columns)", name)


def check_unpacked(size: int, packed: int, name: str, most: int = MAX_FILE_BYTES) -> None:
    """Refuse a file of `packed` bytes that unpacks to `size` bytes, if that is too large or has grown too much."""
    if size > most:
        raise InputError(f"{name} unpacks to more than the limit of {most:,} bytes.")
    if size > max(EXPANSION_ALLOWANCE, MAX_EXPANSION * packed):
        raise InputError(
            f"{name} unpacks to over {MAX_EXPANSION} times its size, as a decompression bomb does. If you "
            "trust it, unpack it yourself and give the result."
        )


def is_plan_object(source: Any) -> bool:
    """Whether `source` is a plan held in Python: a dictionary, a pandas object or a GerryChain partition."""
    return isinstance(source, Mapping) or hasattr(type(source), "iloc") or hasattr(type(source), "crosses_parts")


@dataclass(frozen=True)
class WithPlans:
    """A graph's source, with plans that are Python objects. ReadOptions cannot hold those, as it takes only paths."""

    source: Any
    plans: Mapping[str, Any]  # by the name of the node column that each plan will become
