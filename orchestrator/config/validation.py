"""Checking settings against their group, with errors in plain words."""

import os
import re
import reprlib
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Any, TypeVar

from pydantic import ValidationError

from core.errors import InputError, did_you_mean
from core.spec import Options
from orchestrator.config.groups import Setting, settings_of, table_keys

Group = TypeVar("Group", bound=Options)

_WHOLE = re.compile(r"[0-9]{1,20}(\.[0-9]{1,20})?[eE]\+?[0-9]{1,2}")
_REQUIREMENTS = {
    "int_parsing": "must be a whole number",
    "int_parsing_size": "must be a smaller number",
    "int_from_float": "must be a whole number",
    "int_type": "must be a whole number",
    "float_parsing": "must be a number, such as 0.02",
    "float_type": "must be a number",
    "finite_number": "must be a finite number",
    "string_type": "must be text",
    "string_too_short": "must have some text",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "tuple_type": "must be a list",
    "dict_type": "must be a table",
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
}


def parse_group(group: type[Group], values: Mapping[str, Any]) -> Group:
    """`values` as an instance of `group`, or an InputError that names every setting at fault."""
    settings = {setting.name: setting for setting in settings_of(group)}
    refuse_unknown(values, settings)
    try:
        return group.model_validate({key: _prepared(settings[key], value) for key, value in values.items()})
    except ValidationError as error:
        messages = dict.fromkeys(_explain(detail, settings) for detail in error.errors())
        raise InputError("\n".join(messages)) from None


def refuse_unknown(values: Mapping[str, Any], known: Collection[str], where: str = "") -> None:
    messages = []
    for key, value in values.items():
        if key in known:
            continue
        hint = did_you_mean(key, known)
        if isinstance(value, dict) and any(inner in known for inner in value):
            hint = f" Settings are not grouped under headings: remove the line [{key}]."
        messages.append(f"Unknown setting {key!r}{where}.{hint}")
    if messages:
        raise InputError("\n".join(messages[:10]))


def _prepared(setting: Setting, value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if setting.kind in ("integer", "number") and isinstance(value, bool):
        raise InputError(f"{_label(setting)} must be a number, not {str(value).lower()}.")
    if setting.kind == "integer" and isinstance(value, str) and _WHOLE.fullmatch(value):
        exact = Decimal(value)
        return int(exact) if exact == int(exact) else value
    if setting.kind == "choice" and isinstance(value, str):
        return value.lower()
    return value


def _label(setting: Setting) -> str:
    return f"{setting.name} ({setting.flag})" if setting.has_flag else setting.name


def _explain(detail: Mapping[str, Any], settings: Mapping[str, Setting]) -> str:
    kind, (*place,) = detail["type"], detail["loc"]
    reason = detail["msg"].removeprefix("Value error, ").rstrip(".")
    if not place or place[0] not in settings:
        return f"These settings do not go together: {reason}."
    setting = settings[place[0]]
    inner = [f"entry {part + 1}" if isinstance(part, int) else str(part) for part in place[1:]]
    label = ", ".join([_label(setting), *inner])
    if kind == "missing":
        return f"{label} is required." + ("" if inner else f" {setting.description}")
    if kind == "extra_forbidden":
        return f"{label}: unknown key.{did_you_mean(inner[-1], table_keys(setting.field.annotation))}"
    if kind in _REQUIREMENTS:
        bounds = {name: _bound(bound) for name, bound in detail.get("ctx", {}).items()}
        reason = _REQUIREMENTS[kind].format(**bounds)
    elif reason.startswith("Input should "):
        reason = "must " + reason.removeprefix("Input should ")
    else:
        return f"{label}: {reason}."
    return f"{label} {reason}, not {reprlib.repr(detail['input'])}. {setting.description}"


def _bound(bound: Any) -> str:
    return f"{bound:,}".removesuffix(".0") if isinstance(bound, int | float) else str(bound)
