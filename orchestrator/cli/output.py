"""What the commands print, their standard streams, and their exit codes."""

import errno
import functools
import io
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from cyclewalk.core.errors import CyclewalkError, InputError

if TYPE_CHECKING:
    from cyclewalk.orchestrator.report.comparing.records import Comparison

FAILURE, BAD_INPUT, INTERRUPTED = 1, 2, 130


def printable(text: str) -> str:
    """Spell out the control characters in `text`, so that a file's contents cannot drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)


def say(text: str, **style: Any) -> None:
    typer.secho(printable(text), **style)


def now_and_then(line: str) -> Callable[..., None]:
    """Make a function that fills `line` in with its arguments and prints it, at most every ten seconds."""
    last_shown = time.monotonic()

    def show(*values: object) -> None:
        nonlocal last_shown
        if time.monotonic() - last_shown > 10:
            last_shown = time.monotonic()
            say(line.format(*values), err=True)

    return show


def say_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}", err=True)


def say_cautions(cautions: Iterable[str]) -> None:
    for caution in cautions:
        say(caution, err=True, fg="yellow")


def say_warning(warning: str | None) -> None:
    """Print, in red, why a result is not to be relied on, if there is a reason."""
    if warning:
        say(warning, err=True, fg="red", bold=True)


def say_comparison(comparison: "Comparison", written: str, err: bool = False) -> None:
    """Print a comparison's cautions. If `written` names any files, first print that with the comparison's summary."""
    if written:
        say(f"Wrote {written}, from {len(comparison.ensembles)} ensembles.", err=err)
        say("\n".join(f"- {sentence}" for sentence in comparison.summary), err=err)
    say_cautions(comparison.cautions)
    for ensemble in comparison.ensembles:
        if ensemble.verdict not in ("converged", "unknown") and ensemble.report:  # only a sample has a report
            say_warning(f"{ensemble.name} has NOT CONVERGED.")


class _Terminal(io.FileIO):
    """A terminal's output stream, which discards writes instead of failing once the terminal has closed."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            return len(data)


@contextmanager
def safe_streams() -> Iterator[None]:
    """Make standard output and error safe for a command that may outlive its terminal."""
    for name in ("stdout", "stderr"):
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            if stream.isatty() and os.name == "posix":
                raw = _Terminal(stream.fileno(), "w", closefd=False)
                stream = io.TextIOWrapper(io.BufferedWriter(raw), stream.encoding, line_buffering=True)
                setattr(sys, name, stream)
            # A unit's name must not end a run on a terminal that cannot show it.
            stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except BrokenPipeError:  # Python would flush again, and change the exit code
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def with_exit_codes(command: Callable[..., int | None]) -> Callable[..., None]:
    """Turn each way that `command` can end into an exit code and a plain message. Warnings are printed plainly too."""

    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            with warnings.catch_warnings():  # restores `showwarning`
                warnings.showwarning = lambda message, *_, **__: say_cautions([f"Warning: {message}"])
                code = command(**arguments)
        except InputError as error:
            _fail(str(error), BAD_INPUT)
        except BrokenPipeError:
            raise  # typer ends quietly when the reader of a pipe has gone
        except (CyclewalkError, OSError) as error:
            _fail(str(error), FAILURE)
        except MemoryError:
            _fail("This machine ran out of memory.", FAILURE)
        except KeyboardInterrupt:
            code = INTERRUPTED
        raise typer.Exit(code or 0)

    return guarded


def _fail(message: str, code: int) -> NoReturn:
    with suppress(OSError):
        say(f"Error: {message}", err=True)
    raise typer.Exit(code)
