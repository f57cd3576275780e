"""The page of JSON fields, from the records that are printed and the comment that ends each field's line."""

import dataclasses
import inspect
import re
import types
from collections.abc import Iterator
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel

from cyclewalk.orchestrator.balance.outcome import Balance
from cyclewalk.orchestrator.inputs.inspection import Inspection
from cyclewalk.orchestrator.monitoring.progress import Progress
from cyclewalk.orchestrator.report.comparing.records import Comparison
from cyclewalk.orchestrator.report.records import Findings
from cyclewalk.orchestrator.report.sheet import ScoreSheet
from cyclewalk.orchestrator.tune.weights import Tuned
from manual.markdown import code, docstring, table

_PRINTED = {
    "inspect": Inspection,
    "status": Progress,
    "report": Findings,
    "report, with several runs": Comparison,
    "score": ScoreSheet,
    "balance": Balance,
    "tune": Tuned,
}
_PLAIN = {str: "text", int: "whole number", float: "number", bool: "true or false", type(None): "null", Any: "any"}
_HEAD = """# JSON fields

What each command prints with `--json`. Shares are fractions, and what is undefined is `null`."""


def page() -> Iterator[str]:
    yield _HEAD
    records = list(_PRINTED.values())
    titles = {record: f"## {command}" for command, record in _PRINTED.items()}
    for place, record in enumerate(records):  # which grows as the records inside these are met
        if place == len(_PRINTED):
            yield "## Records inside these"
        yield titles.get(record, f"### {record.__name__}")
        yield docstring(record) if not docstring(record).startswith(f"{record.__name__}(") else ""
        rows = [(f"`{name}`", _type(kind, records), meaning) for name, kind, meaning in _fields(record)]
        yield table(["Field", "Type", "Meaning"], rows)


def _fields(record: type) -> Iterator[tuple[str, Any, str]]:
    own = [one for one in record.__mro__ if one.__module__.startswith("cyclewalk.")]
    comments = dict(re.findall(r"(?m)^    (\w+): .*  # (.*)", "".join(map(inspect.getsource, own))))
    if not issubclass(record, BaseModel):
        yield from ((name, kind, comments.get(name, "")) for name, kind in get_type_hints(record).items())
        return
    for name, field in record.model_fields.items():
        yield name, field.annotation, comments.get(name) or field.description or ""
    for name, computed in record.model_computed_fields.items():
        getter = computed.wrapped_property.fget
        yield name, get_type_hints(getter)["return"], docstring(getter)


def _type(kind: Any, records: list[type]) -> str:
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Literal:
        return code(inner)
    if origin in (Union, types.UnionType):
        return ", or ".join(_type(one, records) for one in inner)
    if origin in (list, tuple):
        return f"list of {_type(inner[0], records)}"
    if origin is dict:
        return "object" if inner[1] is Any else f"{_type(inner[1], records)} by name"
    if dataclasses.is_dataclass(kind) or issubclass(kind, BaseModel):
        if kind not in records:
            records.append(kind)
        heading = next((command for command, record in _PRINTED.items() if record is kind), kind.__name__)
        return f"[{kind.__name__}](#{re.sub(r'[^a-z ]', '', heading.lower()).replace(' ', '-')})"
    return _PLAIN[kind]
