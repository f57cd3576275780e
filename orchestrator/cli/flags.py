"""Flags and help made from the groups of settings, so that each option is declared once."""

import functools
import inspect
from collections.abc import Callable, Collection, Sequence
from itertools import groupby
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from cyclewalk.core.settings import Options
from cyclewalk.orchestrator.settings.groups import Setting, settings_of

MAIN = "Main options"  # the title of the section of help that is always given in full
ORDER = "cyclewalk.order"  # a key of `ctx.meta`: the names of the parameters in the order typed, with repeats
_SHOW_ALL = "cyclewalk.help_all"  # a key of `ctx.meta`: whether --help-all was given

CommandFunction = Callable[..., Any]
Run = Annotated[str, typer.Argument(metavar="RUN", help="The --out of a run: a path, s3:// or gs://.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
ExitZero = Annotated[
    bool,
    typer.Option("--exit-zero", help="Exit 0, not 3, if the run ends short of its aim. For jobs that get retried."),
]


class Command(TyperCommand):
    """A command whose help gives its main flags in full, and only names the rest unless --help-all is given.

    An indented paragraph of the command's docstring is printed as it stands.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, as_typed = self.make_parser(ctx).parse_args(list(args))
        ctx.meta[ORDER] = [parameter.name for parameter in as_typed]
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        for paragraph in inspect.cleandoc(self.help or "").split("\n\n"):
            formatter.write_paragraph()
            if paragraph.startswith(" "):
                formatter.write(f"{paragraph}\n")
            else:
                formatter.write_text(paragraph)
        shown = [parameter for parameter in self.get_params(ctx) if not getattr(parameter, "hidden", False)]
        titles = list(dict.fromkeys(["Arguments", MAIN, *map(_section_title, shown)]))
        shown.sort(key=lambda parameter: titles.index(_section_title(parameter)))
        brief = MAIN in map(_section_title, shown) and not ctx.meta.get(_SHOW_ALL)
        named = []  # (title, flags) of each section whose flags are named but not described
        for title, group in groupby(shown, _section_title):
            if brief and title not in ("Arguments", MAIN):
                named.append((title, " ".join(max(parameter.opts, key=len) for parameter in group)))
                continue
            with formatter.section(title):
                formatter.write_dl([_help_row(parameter, ctx) for parameter in group], col_max=26)
        if named:
            with formatter.section("More, which --help-all describes"):
                # The formatter would break a line at a flag's hyphen, so wrap with underscores and change them back.
                start = len(formatter.buffer)
                formatter.write_dl([(title, flags.replace("-", "_")) for title, flags in named])
                formatter.buffer[start:] = [text.replace("_", "-") for text in formatter.buffer[start:]]


def show_all(ctx: typer.Context, wanted: bool | None) -> None:
    if wanted:
        ctx.meta[_SHOW_ALL] = True
        typer.echo(ctx.get_help())
        raise typer.Exit


def _section_title(parameter: Any) -> str:
    return (parameter.rich_help_panel or "Options") if isinstance(parameter, TyperOption) else "Arguments"


def _help_row(parameter: Any, ctx: Any) -> tuple[str, str]:
    if not isinstance(parameter, TyperOption):
        return parameter.metavar or parameter.name.upper(), parameter.help or ""
    usage, text = parameter.get_help_record(ctx) or ("", "")  # Typer may escape "[" for Rich, which is undone below
    return (", ".join(parameter.opts) if parameter.is_flag else usage), text.replace("\\[", "[")


_HELP_ALL = inspect.Parameter(
    "help_all",
    inspect.Parameter.KEYWORD_ONLY,
    default=None,
    annotation=Annotated[bool | None, typer.Option("--help-all", callback=show_all, is_eager=True, hidden=True)],
)


def with_options(
    *groups: type[Options], without: Collection[str] = (), unlisted: Collection[str] = (), main: Sequence[str] = ()
) -> Callable[[CommandFunction], CommandFunction]:
    """Give a command a flag for each field of `groups`, except the fields in `without`.

    The command's parameter `options` receives only the flags that the user gave, as typed. The groups validate them
    later, so that a flag, a TOML key and a Python keyword accept the same values. The help lists the flags in `main`
    first, and hides those in `unlisted`.
    """
    settings: dict[str, Setting] = {}
    for group in groups:
        for setting in settings_of(group):
            if setting.has_flag and setting.name not in without:
                settings.setdefault(setting.name, setting)  # of two groups that share a setting, the first describes it
    names = [*main, *(name for name in settings if name not in main)]
    flags = [_parameter(settings[name], hidden=name in unlisted, is_main=name in main) for name in names]
    if main:
        flags.append(_HELP_ALL)

    def decorate(command: CommandFunction) -> CommandFunction:
        @functools.wraps(command)
        def with_flags(**arguments: Any) -> Any:
            given = {flag.name: arguments.pop(flag.name) for flag in flags}
            options = {name: value for name, value in given.items() if value not in (None, [], ())}
            return command(**arguments, options=options)

        # Typer reads a command's flags from its signature, so replace `options` there with the flags.
        declared = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "options"]
        with_flags.__signature__ = inspect.Signature([*declared, *flags])  # type: ignore[attr-defined]
        with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in (*declared, *flags)}
        return with_flags

    return decorate


def _parameter(setting: Setting, hidden: bool, is_main: bool) -> inspect.Parameter:
    kind: Any = {"switch": bool | None, "repeated": list[str] | None}.get(setting.kind, str | None)
    name = f"{setting.flag}/--no-{setting.flag[2:]}" if setting.kind == "switch" else setting.flag
    remark = f" ({setting.remark})" if setting.remark else ""
    option = typer.Option(
        name,
        help=setting.description + remark,
        metavar=setting.placeholder or None,
        show_default=False,
        rich_help_panel=MAIN if is_main else setting.title,
        hidden=hidden,
    )
    return inspect.Parameter(
        setting.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )
