"""Validate settings and lists of tables such as [[energy]], and put Pydantic's errors in plain words.

A `detail` is one entry of `ValidationError.errors()`. A `place` names a table in a message, as in "[[energy]] 2".
"""

import os
import re
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel, Field, ValidationError

from cyclewalk.core.errors import InputError, did_you_mean
from cyclewalk.core.settings import Name, Options, as_list
from cyclewalk.core.terms.splits import Reference
from cyclewalk.orchestrator.settings.groups import Setting, all_settings, models_in, settings_of

T = TypeVar("T")
Group = TypeVar("Group", bound=Options)

# Our wording for each type of Pydantic error.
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
    "model_type": "must be a table",
    "too_short": "must list at least {min_length}",
    "too_long": "must list at most {max_length}",
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
}
# Kinds of [[energy]] or [[constraint]] that do not exist but that people try, and the settings to use instead.
_SETTING_FOR_KIND = {
    "energy": {"cut_edges": "cut_edge_weight", "isoperimetric": "iso_weight", "compactness": "iso_weight"},
    "constraint": {"population": "pop_dev, or pop_min and pop_max"},
}
_SCIENTIFIC = re.compile(r"[0-9]{1,20}(\.[0-9]{1,20})?[eE]\+?[0-9]{1,2}")


def parse_group(group: type[Group], values: Mapping[str, Any]) -> Group:
    """Build `group` from `values`, or raise an InputError that names every setting at fault."""
    settings = {setting.name: setting for setting in settings_of(group)}
    refuse_unknown(values, settings)
    prepared = map_collecting_errors(_coerce, ((settings[key], value) for key, value in values.items()))
    try:
        return group.model_validate(dict(zip(values, prepared, strict=True)))
    except ValidationError as error:
        messages = dict.fromkeys(_explain_setting(detail, settings) for detail in error.errors())
        raise InputError("\n".join(messages)) from None


def parse_subset(group: type[Group], values: Mapping[str, Any]) -> Group:
    """Like `parse_group`, but ignore the `values` that do not belong to the group."""
    return parse_group(group, {key: value for key, value in values.items() if key in group.model_fields})


def refuse_unknown(values: Mapping[str, Any], known: Collection[str], where: str = "") -> None:
    """Raise if any key is not `known`. `where` follows the key in the message, as in " in run.toml"."""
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


def _coerce(setting: Setting, value: Any) -> Any:
    """Convert a value to the form that Pydantic expects, such as "1e6" to an integer, and refuse true as a number."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if setting.kind == "tables":
        return parse_tables(setting.name, setting.field.annotation, value)
    if setting.name == "tally" and isinstance(value, list | tuple) and any(isinstance(one, Mapping) for one in value):
        return parse_tallies(value)
    if isinstance(value, Mapping):
        _refuse_misplaced(setting, value)
    _refuse_truth_as_number(_label(setting), setting, value)
    if setting.kind == "integer" and isinstance(value, str) and _SCIENTIFIC.fullmatch(value):
        exact = Decimal(value)
        return int(exact) if exact == int(exact) else value
    if setting.kind == "choice" and isinstance(value, str):
        return value.lower()
    return value


def _refuse_truth_as_number(label: str, setting: Setting, value: Any) -> None:
    """Refuse true or false where a number belongs, since Pydantic would take it as 1 or 0."""
    if setting.takes_numbers and isinstance(value, bool):
        raise InputError(f"{label} must be a number, not {str(value).lower()}.")


def _refuse_misplaced(setting: Setting, table: Mapping[str, Any]) -> None:
    """Refuse a setting that was written below a TOML heading, and so became a key of that table."""
    for key, value in table.items():
        if key in all_settings() and isinstance(value, int | float):  # text may be a tally or election of that name
            raise InputError(f"The setting {key!r} is under [{setting.name}]. Move it above the first table.")


def _label(setting: Setting) -> str:
    return f"{setting.name} ({setting.flag})" if setting.has_flag else setting.name


def _explain_setting(detail: Mapping[str, Any], settings: Mapping[str, Setting]) -> str:
    """Describe one Pydantic error in a group. An error that names no setting comes from a check across settings."""
    name, *path = detail["loc"] or [None]
    if name not in settings:
        return f"These settings do not go together: {_reason(detail)}."
    setting = settings[name]
    hint = did_you_mean(str(detail["input"]), setting.choices) if detail["type"] == "literal_error" else ""
    # An error in a list's entry already gives the choices, so the description, which repeats them, is left out.
    return _explain_error(_label(setting), path, detail, "" if path else setting.description) + hint


def _location(label: str, path: Sequence[str | int]) -> str:
    return ", ".join([label, *(f"entry {step + 1}" if isinstance(step, int) else step for step in path)])


def _reason(detail: Mapping[str, Any]) -> str:
    return str(detail["msg"]).removeprefix("Value error, ").rstrip(".")


def _explain_error(label: str, path: Sequence[str | int], detail: Mapping[str, Any], description: str = "") -> str:
    """Describe one Pydantic error, at `path` within the setting or table called `label`."""
    kind, label, reason = detail["type"], _location(label, path), _reason(detail)
    if kind == "missing":
        return f"{label} is required. {description}".rstrip()
    if kind in _REQUIREMENTS:
        bounds = {name: _format_bound(bound) for name, bound in detail.get("ctx", {}).items()}
        reason = _REQUIREMENTS[kind].format(**bounds)
    elif reason.startswith("Input should "):
        reason = "must " + reason.removeprefix("Input should ")
    else:
        return f"{label}: {reason}."
    return f"{label} {reason}, not {reprlib.repr(detail['input'])}. {description}".rstrip()


def _format_bound(bound: Any) -> str:
    return f"{bound:,}".removesuffix(".0") if isinstance(bound, int | float) else str(bound)


def map_collecting_errors(job: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
    """Call `job` with each of `arguments` and return the results, or raise one InputError with the first ten faults."""
    results, faults = [], []
    for given in arguments:
        try:
            results.append(job(*given))
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults[:10]))
    return results


class Tally(Options):
    """The long form of NAME=A+B/C."""

    name: Name
    columns: tuple[str, ...] = Field(min_length=1)
    over: tuple[str, ...] = ()


def parse_tallies(tables: Sequence[Any]) -> dict[str, tuple[tuple[str, ...], tuple[str, ...]]]:
    """Parse [[tally]] tables into (numerator's columns, denominator's columns), by name."""
    tallies = {}
    for tally in parse_tables("tally", Tally, tables):
        if tally.name in tallies:
            raise InputError(f"Two [[tally]] tables have the name {tally.name!r}.")
        tallies[tally.name] = (tally.columns, tally.over)
    return tallies


def parse_tables(heading: str, annotation: Any, given: Any) -> list[Any]:
    """Parse `given` as the models in `annotation`, or raise an InputError with the faults of every table."""
    return map_collecting_errors(partial(_parse_table, heading, models_in(annotation)), enumerate(as_list(given), 1))


def _parse_table(heading: str, models: Sequence[type[BaseModel]], number: int, table: Any) -> BaseModel:
    """Build the model for one table. Where `models` have a field `kind`, the table's kind chooses among them."""
    place = f"[[{heading}]] {number}"
    if isinstance(table, BaseModel) and isinstance(table, tuple(models)):
        return table
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be a table of keys and values, not {reprlib.repr(table)}.")
    values = {plain_key(key): value for key, value in table.items()}
    if len(values) < len(table):
        raise InputError(f"{place} sets a key twice, in different spellings.")
    model = models[0]
    if "kind" in model.model_fields:
        model_by_kind = {one.model_fields["kind"].default: one for one in models}
        values["kind"] = _parse_kind(heading, place, values.get("kind"), list(model_by_kind))
        model, place = model_by_kind[values["kind"]], f"{place} ({values['kind']})"
    fields = model.model_fields
    if faults := [_unknown_key_message(place, key, model) for key in values if key not in fields]:
        raise InputError("\n".join(faults[:10]))
    for key, value in values.items():
        values[key] = _coerce_in_table(place, Setting(key, fields[key], title=""), value)
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError("\n".join(_explain_in_table(place, detail, model) for detail in _root_causes(error))) from None


def plain_key(key: Any) -> str:
    """Spell a key in lower case with underscores, so that "Pop-Dev" becomes "pop_dev"."""
    return str(key).lower().replace("-", "_")


def _parse_kind(heading: str, place: str, given: Any, kinds: list[str]) -> str:
    """Return the kind in its plain spelling, or raise an error that guesses what was meant."""
    choices = f"The kinds are {', '.join(kinds)}."
    if given is None:
        raise InputError(f'{place} needs a line such as kind = "{kinds[0]}". {choices}')
    if (kind := plain_key(given)) in kinds:
        return kind
    hint = did_you_mean(kind, kinds)
    if setting := _SETTING_FOR_KIND.get(heading, {}).get(kind):
        hint = f" For that, set {setting} above the first table."
    for other in all_settings().values():
        models = models_in(other.field.annotation)
        if any(getattr(model.model_fields.get("kind"), "default", "") == kind for model in models):
            hint = hint if setting else f" That is a kind of [[{other.name}]]."
    raise InputError(f"{place}: unknown kind {reprlib.repr(given)}.{hint} {choices}")


def _unknown_key_message(place: str, key: str, model: type[BaseModel]) -> str:
    hint = did_you_mean(key, model.model_fields)
    if key == "graph" or key in all_settings():
        hint += " If the run's own setting is meant, move it above the first table."
    return f"{place}: unknown key {key!r}.{hint} Its keys are {', '.join(model.model_fields)}."


def _coerce_in_table(place: str, setting: Setting, value: Any) -> Any:
    _refuse_truth_as_number(f"{place}, {setting.name}", setting, value)
    return [value] if setting.kind == "repeated" and isinstance(value, str) else value


def _root_causes(error: ValidationError) -> list[Any]:
    """List up to ten errors. Leave out "too short" for a list that is short only because its entries were refused."""
    details = error.errors()
    parents = {detail["loc"][:size] for detail in details for size in range(len(detail["loc"]))}
    return [detail for detail in details if detail["type"] != "too_short" or detail["loc"] not in parents][:10]


def _explain_in_table(place: str, detail: Mapping[str, Any], model: type[BaseModel]) -> str:
    path = detail["loc"]
    if detail["type"] == "missing" and model is Reference:
        return f"{place} needs a plan: its node column in column, or a file in reference_plan (--reference-plan)."
    if detail["type"] != "extra_forbidden":
        return _explain_error(place, path, detail)
    for step in path[:-1]:  # find the nested model that has the unknown key, to list its keys
        if isinstance(step, str):
            model = models_in(model.model_fields[step].annotation)[0]
    return _unknown_key_message(_location(place, path[:-1]), path[-1], model)
