"""Read and check a study's file: its base settings, the variants that change some, and the options of its report.

Throughout, `where` names a part of the file for error messages, and `file` is its path, or None for a dictionary.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from cyclewalk.core.errors import InputError
from cyclewalk.core.settings import as_list, only_given
from cyclewalk.orchestrator.inputs.graph import SharedSource
from cyclewalk.orchestrator.settings.commands import ReportOptions, ScoringOptions
from cyclewalk.orchestrator.settings.config import RunConfig, expand_shorthand, given_settings, overridden, parse_config
from cyclewalk.orchestrator.settings.groups import all_settings
from cyclewalk.orchestrator.settings.run import MetricsOptions
from cyclewalk.orchestrator.settings.toml_files import local_copy, read_toml, with_paths_from, with_plain_keys
from cyclewalk.orchestrator.settings.validation import map_collecting_errors, plain_key, refuse_unknown

BASE_NAME = "Base"
# The runs share one folder, one cluster and one metrics server, so a variant cannot change these.
SHARED = ("out", "address", "cpus", *MetricsOptions.model_fields)
_REPORT_KEYS = ("plan", "format", "out", *ReportOptions.model_fields, *ScoringOptions.model_fields)


@dataclass(frozen=True)
class Variant:
    name: str
    changes: Mapping[str, Any]
    unset: tuple[str, ...] = ()  # settings that go back to their defaults, even if `--like` took them from a plan


@dataclass(frozen=True)
class Design:
    settings: Mapping[str, Any]  # the base run's flat settings, including `graph` and the study's folder as `out`
    base: Variant  # the variant that changes nothing
    variants: tuple[Variant, ...]
    report: Mapping[str, Any]  # the options of `cyclewalk report`
    report_name: str  # of its file, in the study's folder
    notes: tuple[str, ...]
    _sources: dict[str, SharedSource] = field(default_factory=dict)  # by the graph's file, so that variants share it

    @classmethod
    def read(cls, source: Any, options: Mapping[str, Any]) -> Self:
        """Read a TOML file, or a dictionary of the same shape. `options` override its base settings."""
        notes: list[str] = []
        file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        if file is not None and file.lower().endswith(".toml"):
            where, document = file, read_toml(Path(local_copy(file)), notes)  # it may be in a bucket
        elif isinstance(source, Mapping):
            where, document = "the study", dict(source)
        else:
            raise InputError('A study is a .toml file of settings, with a line such as graph = "state.json".')
        values = _table(document, where, file)
        listed = values.pop("variant", [])
        report = _table(values.pop("report", {}), f"[report] of {where}", file)
        base = Variant(_name(values.pop("name", BASE_NAME), where), {})
        flags = only_given(options)
        refuse_unknown(flags, all_settings())
        values = overridden(values, flags)
        _check_keys(values, where, tables=("variant", "report"))
        refuse_unknown(report, _REPORT_KEYS, f" in [report] of {where}")
        if "graph" not in values:
            raise InputError(f'{where} must name the graph\'s file, in a line such as graph = "state.json".')
        values["out"] = _folder(values.get("out"))
        if not isinstance(listed, list | tuple):
            raise InputError(f"In {where}, begin each variant with the line [[variant]], in double brackets.")
        numbered = ((table, f"[[variant]] {number} of {where}", file) for number, table in enumerate(listed, 1))
        variants = map_collecting_errors(_variant, numbered)
        names = [variant.name.casefold() for variant in (base, *variants)]
        if repeated := [variant.name for variant in variants if names.count(variant.name.casefold()) > 1]:
            raise InputError(f"Two ensembles of {where} have the name {repeated[0]!r}. Give each its own.")
        if (extension := report.pop("format", "html")) not in ("html", "pdf"):
            raise InputError(f'format, in [report] of {where}, must be "html" or "pdf", not {extension!r}.')
        if "out" in report:  # a known key only so that it gets this message
            raise InputError('The report is written in the study\'s folder. For a PDF, put format = "pdf" in [report].')
        if "like" in values:
            report.setdefault("plan", [values["like"]])
        return cls(values, base, tuple(variants), report, f"report.{extension}", tuple(notes))

    @property
    def folder(self) -> Path:
        return Path(self.settings["out"])

    def config(self, variant: Variant) -> RunConfig:
        """Return the settings of a variant's run: the base settings, with the variant's changes."""
        kept = {key: value for key, value in self.settings.items() if key not in variant.unset}
        values = overridden(kept, variant.changes)
        source, values, first_notes = given_settings(values.pop("graph"), values)
        if isinstance(source, str):
            source = self._sources.setdefault(source, SharedSource(source))
        # Shorthand such as `like` stands for other settings, so it may bring back one that was unset.
        graph, values, notes = expand_shorthand(source, values, first_notes)
        if values.keys() & variant.unset:
            notes = ()  # they would speak of a setting that is dropped below
        return parse_config(graph, {key: values[key] for key in values if key not in variant.unset}, notes)


def _table(given: Any, where: str, file: str | None) -> dict[str, Any]:
    """Return a table with its keys normalised, its None values dropped, and its paths resolved against `file`."""
    if not isinstance(given, Mapping):
        raise InputError(f"{where} must be a table of keys and values.")
    values = with_plain_keys(only_given(given), where)
    return values if file is None else with_paths_from(file, values)


def _variant(table: Any, where: str, file: str | None) -> Variant:
    changes = _table(table, where, file)
    name, unset = _name(changes.pop("name", None), where), changes.pop("unset", [])
    unset = tuple(map(plain_key, as_list(unset)))
    refuse_unknown(dict.fromkeys(unset), all_settings(), f" in unset, in {where}")
    _check_keys(changes, where)
    if shared := [key for key in SHARED if key in (*changes, *unset)]:
        raise InputError(f"{where} changes {shared[0]}, which all runs share. Move it above the first table.")
    if both := [key for key in unset if key in changes]:
        raise InputError(f"{where} both sets and unsets {both[0]}.")
    return Variant(name, changes, unset)


def _check_keys(values: Mapping[str, Any], where: str, tables: tuple[str, ...] = ()) -> None:
    """Refuse keys that are unknown or misplaced. `tables` names the sub-tables that are allowed here."""
    known = [*all_settings(), "graph", "name", *tables]
    if misplaced := [key for key in values if key in _REPORT_KEYS and key not in known]:
        raise InputError(f"{misplaced[0]}, in {where}, is an option of the report. Move it under the line [report].")
    refuse_unknown(values, known, f" in {where}")
    if refused := [key for key in ("overwrite", "resume") if key in values]:
        raise InputError(f"Leave {refused[0]} out of {where}. A study always resumes, and never replaces a run.")


def _name(given: Any, where: str) -> str:
    if not isinstance(given, str) or not given.strip() or not given.isprintable():
        raise InputError(f'{where} needs a name for the report to use, in a line such as name = "Wider tolerance".')
    return given.strip()


def _folder(given: Any) -> str:
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise InputError("Give --out FOLDER, where the study keeps its runs and its report.")
    if "://" in (folder := os.fspath(given)):
        raise InputError(f"A study is kept in a folder, and not at {folder}. On a cluster, use one that all nodes see.")
    return os.path.expanduser(folder)  # noqa: PTH111 (unlike Path.expanduser, this never raises)
