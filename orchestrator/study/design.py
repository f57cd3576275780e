"""A study's file: its base settings, the variants that change some, and the options of its report."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.inputs.graph import SharedSource
from cyclewalk.orchestrator.settings.commands import ReportOptions, ScoringOptions
from cyclewalk.orchestrator.settings.config import RunConfig, given_settings, overridden, parse_config, with_plans
from cyclewalk.orchestrator.settings.groups import all_settings
from cyclewalk.orchestrator.settings.run import MetricsOptions
from cyclewalk.orchestrator.settings.toml_files import local_copy, read_toml, with_paths_from, with_plain_keys
from cyclewalk.orchestrator.settings.validation import map_collecting_errors, plain_key, refuse_unknown

BASE_NAME = "Base"
# The runs share one folder, one cluster and one endpoint, so a variant cannot change these.
SHARED = ("out", "address", "cpus", *MetricsOptions.model_fields)
_REPORT_KEYS = ("plan", "format", "out", *ReportOptions.model_fields, *ScoringOptions.model_fields)


@dataclass(frozen=True)
class Variant:
    name: str
    changes: Mapping[str, Any]
    unset: tuple[str, ...] = ()  # settings that go back to their defaults, even if `like` gave them


@dataclass(frozen=True)
class Design:
    settings: Mapping[str, Any]  # the base's, flat, with its `graph` and the study's `out`
    base: Variant
    variants: tuple[Variant, ...]
    report: Mapping[str, Any]  # the options of `cyclewalk report`
    report_name: str  # of its file, in the study's folder
    notes: tuple[str, ...]
    _sources: dict[str, SharedSource] = field(default_factory=dict)  # by file

    @classmethod
    def read(cls, source: Any, options: Mapping[str, Any]) -> Self:
        """Read a TOML file, or a dictionary of the same shape. `options` beat its base settings."""
        notes: list[str] = []
        file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        if file is not None and file.lower().endswith(".toml"):
            place, document = file, read_toml(Path(local_copy(file)), notes)
        elif isinstance(source, Mapping):
            place, document = "the study", dict(source)
        else:
            raise InputError('A study is a .toml file of settings, with a line such as graph = "state.json".')
        values = _table(document, place, file)
        tables, report = values.pop("variant", []), _table(values.pop("report", {}), f"[report] of {place}", file)
        base = Variant(_name(values.pop("name", BASE_NAME), place), {})
        flags = {key: value for key, value in options.items() if value is not None}
        refuse_unknown(flags, all_settings())
        values = overridden(values, flags)
        _check_keys(values, place, "variant", "report")
        refuse_unknown(report, _REPORT_KEYS, f" in [report] of {place}")
        if "graph" not in values:
            raise InputError(f'{place} must name the graph\'s file, in a line such as graph = "state.json".')
        values["out"] = _folder(values.get("out"))
        if not isinstance(tables, list | tuple):
            raise InputError(f"In {place}, begin each variant with the line [[variant]], in double brackets.")
        numbered = ((table, f"[[variant]] {number} of {place}", file) for number, table in enumerate(tables, 1))
        variants = map_collecting_errors(_variant, numbered)
        names = [one.name.casefold() for one in (base, *variants)]
        if repeated := [one.name for one in variants if names.count(one.name.casefold()) > 1]:
            raise InputError(f"Two ensembles of {place} have the name {repeated[0]!r}. Give each its own.")
        if (kind := report.pop("format", "html")) not in ("html", "pdf"):
            raise InputError(f'format, in [report] of {place}, must be "html" or "pdf", not {kind!r}.')
        if "out" in report:
            raise InputError('The report is written in the study\'s folder. For a PDF, put format = "pdf" in [report].')
        if "like" in values:
            report.setdefault("plan", [values["like"]])
        return cls(values, base, tuple(variants), report, f"report.{kind}", tuple(notes))

    @property
    def folder(self) -> Path:
        return Path(self.settings["out"])

    def config(self, variant: Variant) -> RunConfig:
        """Give the settings that `cyclewalk run` would take from the base's and the variant's together."""
        kept = {key: value for key, value in self.settings.items() if key not in variant.unset}
        values = overridden(kept, variant.changes)
        source, values, remarks = given_settings(values.pop("graph"), values)
        if isinstance(source, str):
            source = self._sources.setdefault(source, SharedSource(source))
        graph, values, notes = with_plans(source, values, remarks)
        if values.keys() & variant.unset:
            notes = ()  # they tell of the rules that `like` gave
        return parse_config(graph, {key: values[key] for key in values if key not in variant.unset}, notes)


def _table(given: Any, place: str, file: str | None) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{place} must be a table of keys and values.")
    values = with_plain_keys({key: value for key, value in given.items() if value is not None}, place)
    return values if file is None else with_paths_from(file, values)


def _variant(table: Any, place: str, file: str | None) -> Variant:
    changes = _table(table, place, file)
    name, unset = _name(changes.pop("name", None), place), changes.pop("unset", [])
    unset = tuple(map(plain_key, unset if isinstance(unset, list | tuple) else [unset]))
    refuse_unknown(dict.fromkeys(unset), all_settings(), f" in unset, in {place}")
    _check_keys(changes, place)
    if shared := [key for key in SHARED if key in (*changes, *unset)]:
        raise InputError(f"{place} changes {shared[0]}, which all runs share. Move it above the first table.")
    if both := [key for key in unset if key in changes]:
        raise InputError(f"{place} both sets and unsets {both[0]}.")
    return Variant(name, changes, unset)


def _check_keys(values: Mapping[str, Any], place: str, *tables: str) -> None:
    known = [*all_settings(), "graph", "name", *tables]
    if misplaced := [key for key in values if key in _REPORT_KEYS and key not in known]:
        raise InputError(f"{misplaced[0]}, in {place}, is an option of the report. Move it under the line [report].")
    refuse_unknown(values, known, f" in {place}")
    if refused := [key for key in ("overwrite", "resume") if key in values]:
        raise InputError(f"Leave {refused[0]} out of {place}. A study always resumes, and never replaces a run.")


def _name(given: Any, place: str) -> str:
    if not isinstance(given, str) or not given.strip() or not given.isprintable():
        raise InputError(f'{place} needs a name for the report to use, in a line such as name = "Wider tolerance".')
    return given.strip()


def _folder(given: Any) -> str:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise InputError("Give --out FOLDER, where the study keeps its runs and its report.")
    if "://" in (folder := os.fspath(given)):
        raise InputError(f"A study is kept in a folder, and not at {folder}. On a cluster, use one that all nodes see.")
    return os.path.expanduser(folder)  # noqa: PTH111 (never raises)
