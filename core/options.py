"""The base of every group of settings, and the rule for names that users give to recorded quantities."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidatorFunctionWrapHandler


class Options(BaseModel):
    """A group of settings. Each field is at once a flag, a TOML key and a Python argument."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def with_one_message(given: Any, check: ValidatorFunctionWrapHandler, message: str) -> Any:
    """Validate a field of several types. Left alone, pydantic would report a fault for each of them."""
    try:
        return check(given)
    except ValidationError:
        raise ValueError(message) from None


def check_name(name: str) -> str:
    """Names become directory names in the store, on any file system."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(f"the name {name!r} must be at most 64 letters, digits, '_' or '-'")
    return name


Name = Annotated[str, AfterValidator(check_name)]


def name_from(column: str, suffix: str) -> str:
    return f"{re.sub(r'[^a-z0-9]+', '_', column.lower()).strip('_')[:40]}_{suffix}".lstrip("_")
