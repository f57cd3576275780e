"""The groups of a run's settings, and `Setting`, which describes one field for flags, keywords and the manual."""

import inspect
import json
import textwrap
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cyclewalk.core.settings import Options, flag_of
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.run import MetricsOptions, RunOptions, StopRule

GROUPS: dict[str, type[Options]] = {
    "chain": ChainSpec,
    "run": RunOptions,
    "read": ReadOptions,
    "stop": StopRule,
    "metrics": MetricsOptions,
}
# The help's headings for the settings of `GROUPS`, by the first setting under each. A heading lasts until the next.
_HEADINGS = {
    "districts": "What to sample",
    "pop_weight": "Energies",
    "pop_min": "Hard constraints",
    "election": "What to record",
    "start_col": "How to sample",
    "out": "The run",
    "pop_col": "Reading the graph",
    "towns": "Rules built from other files",
    "max_rhat": "When to stop",
    "metrics_port": "Metrics",
}

Kind = Literal["switch", "integer", "number", "choice", "text", "repeated", "tables"]
_CONTAINERS = (list, tuple, dict, set, frozenset, Sequence, Mapping)
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Setting:
    """One field of a group. Its `json_schema_extra` may give a "placeholder", and mark it as a "path"."""

    name: str
    field: FieldInfo
    title: str  # the heading that it is listed under in the help

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    @property
    def description(self) -> str:
        return self.field.description or ""

    @property
    def kind(self) -> Kind:
        """How the value is given. "tables" means nested groups of settings, such as energies, which have no flag."""
        if models_in(self.field.annotation):
            return "tables"
        allowed_types = _allowed_types(self.field.annotation)
        if any((get_origin(allowed) or allowed) in _CONTAINERS for allowed in allowed_types):
            return "repeated"
        if all(get_origin(allowed) is Literal for allowed in allowed_types):
            return "choice"
        if allowed_types == [bool]:
            return "switch"
        if allowed_types == [int]:
            return "integer"
        return "number" if set(allowed_types) <= {int, float} else "text"

    @property
    def takes_numbers(self) -> bool:
        """Whether the value may be a number. That includes a setting of kind "text" that takes a number or "auto"."""
        return any(allowed in (int, float) for allowed in _allowed_types(self.field.annotation))

    @property
    def choices(self) -> list[str]:
        return _literals(self.field.annotation)

    @property
    def has_flag(self) -> bool:
        return self.kind != "tables"

    @property
    def is_path(self) -> bool:
        return self.name == "out" or bool(self._extra.get("path"))

    @property
    def placeholder(self) -> str:
        """The word that stands for the value in the help, such as N in `--steps N`."""
        if "placeholder" in self._extra:
            return str(self._extra["placeholder"])
        if self.kind == "choice":
            return "WORD"
        if self.is_path:
            return "RUN" if self.name == "out" else "FILE"
        if self.name.endswith("_col"):
            return "COLUMN"
        return {"switch": "", "integer": "N", "number": "X"}.get(self.kind, "TEXT")

    @property
    def remark(self) -> str:
        """The setting's choices and its default, or that it is required; empty if there is nothing to say."""
        parts = []
        if self.kind == "choice":
            parts.append(" | ".join(self.choices))
        default = self.field.default
        if self.field.is_required():
            parts.append("required")
        elif isinstance(default, int | float | str) and default is not False:
            parts.append(f"default {default:g}" if isinstance(default, float) else f"default {default}")
        return "; ".join(parts)

    @property
    def _extra(self) -> Mapping[str, Any]:
        extra = self.field.json_schema_extra
        return extra if isinstance(extra, dict) else {}


def settings_of(group: type[Options]) -> list[Setting]:
    """List a group's settings in the order of its fields, each with its heading in the help."""
    title, settings = group.model_config.get("title") or "Options", []
    for name, field in group.model_fields.items():
        title = _HEADINGS.get(name, title) if group in GROUPS.values() else title
        settings.append(Setting(name, field, title))
    return settings


def all_settings() -> dict[str, Setting]:
    return {setting.name: setting for group in GROUPS.values() for setting in settings_of(group)}


def _allowed_types(annotation: Any) -> list[Any]:
    """List the types that an annotation allows, other than None."""
    if get_origin(annotation) is Annotated:
        return _allowed_types(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [plain for member in get_args(annotation) for plain in _allowed_types(member)]
    return [] if annotation is type(None) else [annotation]


def _literals(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [str(choice) for choice in get_args(annotation)]
    return [choice for argument in get_args(annotation) for choice in _literals(argument)]


def models_in(annotation: Any) -> list[type[BaseModel]]:
    """List the Pydantic models that an annotation mentions, at any depth."""
    if get_origin(annotation) is None:
        return [annotation] if isinstance(annotation, type) and issubclass(annotation, BaseModel) else []
    return [model for argument in get_args(annotation) for model in models_in(argument)]


# The rest of this module gives the Python API its typed keywords, mostly by generating the source of `typed.py`.
TYPED_FILE = Path(__file__).with_name("typed.py")

_TYPED_FILE_HEAD = '''"""Settings as typed keywords, written by `python -m manual`."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict
'''
_GROUPS_BY_TYPED_DICT = {"ChainSettings": ("chain", "read"), "SessionSettings": ("run", "stop", "metrics")}
_TYPED_FILE_TAIL = '''class RunSettings(ChainSettings, SessionSettings, total=False):
    """All that `run` takes."""
'''
_PLAN_SETTINGS = ("like", "start_plan", "reference_plan")  # these also take a pandas Series or a GerryChain partition
_ANNOTATION_BY_KIND = {
    "switch": "bool",
    "integer": "int",
    "number": "float",
    "text": "str",
    "repeated": "str | int | Sequence[Any] | Mapping[str, Any]",
    "tables": "Sequence[Any]",
}


def typed_source() -> str:
    """Return the source text of `typed.py`, which lets editors complete and check the keywords."""
    parts = [_TYPED_FILE_HEAD]
    for name, groups in _GROUPS_BY_TYPED_DICT.items():
        fields = [_typed_field(setting) for group in groups for setting in settings_of(GROUPS[group])]
        parts.append(f"class {name}(TypedDict, total=False):\n{''.join(fields)}")
    return "\n\n".join([*parts, _TYPED_FILE_TAIL])


def with_keywords(function: Function) -> Function:
    """Spell out `**settings: Unpack[...]` in the signature, which is what `help` and IPython read."""
    signature = inspect.signature(function)
    *named, variadic = signature.parameters.values()
    # The annotation is `Unpack[SomeTypedDict]`, so `__args__[0]` is the TypedDict, whose fields are the keywords.
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in variadic.annotation.__args__[0].__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=[*named, *keywords])  # type: ignore[attr-defined]
    return function


def _typed_field(setting: Setting) -> str:
    """Return the source of one field of a TypedDict, with its docstring."""
    hint = f"Literal{json.dumps(setting.choices)}" if setting.kind == "choice" else _ANNOTATION_BY_KIND[setting.kind]
    if setting.kind == "text" and setting.choices:  # a number, or a word such as auto
        hint = "int | str"
    if setting.is_path:
        path = "str | PathLike[str]"
        hint = f"{path} | Sequence[{path}]" if setting.kind == "repeated" else path
    if setting.name in _PLAN_SETTINGS:
        hint = "Any"
    text = setting.description + (f" ({setting.remark})" if setting.remark else "")
    lines = textwrap.wrap(text.replace("\\", "\\\\").replace('"', "'"), 110)
    docstring = "\n    ".join(lines)
    return f'    {setting.name}: {hint} | None\n    """{docstring}"""\n'
