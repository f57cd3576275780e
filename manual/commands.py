"""The page of commands, from the same declarations as `--help`."""

import inspect
import itertools
import re
from collections.abc import Iterator
from typing import Any

import typer
from typer.core import TyperOption

from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.settings.groups import all_settings
from manual.markdown import code, table

_HEAD = """# Commands

`cyclewalk COMMAND --help` shows the same in a terminal. Each option of `run` is also a key of a
[configuration file](configuration.md) and a [Python](api.md) keyword: `--pop-dev` is `pop_dev`."""


def page() -> Iterator[str]:
    commands: Any = typer.main.get_group(build_app()).commands
    of_run = {one.name: one.help for one in commands["run"].params if one.name in all_settings()}
    yield _HEAD
    for name, command in commands.items():
        shown = [one for one in command.params if not getattr(one, "hidden", False)]
        options = [one for one in shown if isinstance(one, TyperOption)]
        shared = [one for one in options if one.name in of_run and one.help == of_run[one.name]]
        own = [one for one in shown if one not in shared]
        yield f"## {name}"
        yield f"    cyclewalk {name} {' '.join(one.metavar for one in shown if one not in options)} [OPTIONS]"
        # Markdown takes four spaces for the example that the help indents by two.
        yield re.sub(r"(?m)^  ", "    ", inspect.cleandoc(command.help))
        yield table(["Option", "Meaning"], map(_row, own))
        if name == "run":
            yield from _settings()
        elif shared:
            yield f"It also takes these options of [`run`](#run): {code(one.opts[0] for one in shared)}."


def _row(parameter: Any) -> tuple[str, str]:
    if not isinstance(parameter, TyperOption):
        return code(parameter.metavar.split("|")), parameter.help
    usage = f"{parameter.opts[0]} {'' if parameter.is_flag else parameter.metavar}".strip()
    has_default = not parameter.is_flag and parameter.default is not None
    default = f" (default {parameter.default})" if has_default else ""
    return f"`{usage}`", f"{parameter.help}{' (required)' if parameter.required else default}"


def _settings() -> Iterator[str]:
    for title, settings in itertools.groupby(all_settings().values(), lambda setting: setting.title):
        rows = []
        for setting in settings:
            written = f"{setting.flag} {setting.placeholder}".strip() if setting.has_flag else f"[[{setting.name}]]"
            remark = "; ".join(filter(None, [setting.remark, "" if setting.has_flag else "TOML and Python only"]))
            rows.append((f"`{written}`", setting.description + (f" ({remark})" if remark else "")))
        yield f"### {title}"
        yield table(["Option", "Meaning"], rows)
