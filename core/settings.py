"""Helpers for declaring settings: their base class, checks on the names that users give, and spelling them as flags."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidatorFunctionWrapHandler


class Options(BaseModel):
    """A group of settings. Each field is at once a flag, a TOML key and a Python argument."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def option(placeholder: str, description: str, default: Any = None, **limits: Any) -> Any:
    """Declare a setting whose help shows `placeholder` for its value, such as COLUMN in `--within COLUMN`."""
    return Field(default=default, description=description, json_schema_extra={"placeholder": placeholder}, **limits)


def as_list(given: Any) -> list[Any]:
    """Return the values of a repeatable setting, which may be given as one value or as several."""
    return list(given) if isinstance(given, list | tuple) else [given]


def text_as_list(given: Any) -> Any:
    """Put a lone text in a list. Unlike `as_list`, leave anything else for pydantic to judge."""
    return [given] if isinstance(given, str) else given


def only_given(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the settings that are None, which means "not given"."""
    return {key: value for key, value in settings.items() if value is not None}


def with_one_message(given: Any, check: ValidatorFunctionWrapHandler, message: str) -> Any:
    """Validate a field of a union type, and raise only `message`. Pydantic would report a fault for each type."""
    try:
        return check(given)
    except ValidationError:
        raise ValueError(message) from None


def check_name(name: str) -> str:
    """Refuse a name that could not be a directory name in the store, on every file system."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(f"the name {name!r} must be at most 64 letters, digits, '_' or '-'")
    return name


Name = Annotated[str, AfterValidator(check_name)]


def name_from(column: str, suffix: str) -> str:
    """Make a valid `Name` from a column's name and a suffix."""
    return f"{re.sub(r'[^a-z0-9]+', '_', column.lower()).strip('_')[:40]}_{suffix}".lstrip("_")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_flags(settings: Mapping[str, Any]) -> Iterator[str]:
    """Spell settings as command-line flags that the user can copy. None and False give no flag.

    A list repeats its flag. So does a dictionary, as KEY=VALUE, except that a lone entry gives only its value.
    """
    for name, value in settings.items():
        if isinstance(value, dict):
            value = [f"{key}={item}" for key, item in value.items()] if len(value) > 1 else list(value.values())
        for item in as_list(value):
            if item is not None and item is not False:
                yield from [flag_of(name)] if item is True else [flag_of(name), str(item)]
