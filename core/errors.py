"""The errors that reach users as a message, never as a traceback, and helpers that word those messages."""

import difflib
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import SupportsInt


class CyclewalkError(Exception):
    """A failure whose message names the cause and what to do next."""


class InputError(CyclewalkError, ValueError):
    """A file, column or setting that cannot be used as given."""


def some(items: Sequence[object], most: int = 5) -> str:
    """List the first few of `items`, and say how many were left out."""
    shown = ", ".join(str(item) for item in items[:most]).replace("\n", "\\n")
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Suggest the closest of `known` in a sentence with a leading space, or return "" if none is close."""
    by_lowercase = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_lowercase, n=3, cutoff=0.6)
    likeness = [difflib.SequenceMatcher(None, candidate, name.casefold()).ratio() for candidate in close]
    # Offer several only if they are about as close as the best.
    close = [candidate for candidate, ratio in zip(close, likeness, strict=True) if ratio > likeness[0] - 0.09]
    return f" Did you mean {' or '.join(repr(by_lowercase[c]) for c in close)}?" if close else ""


def plural(count: SupportsInt, noun: str) -> str:
    """Write a count with its noun, as in "1 unit" or "1,200 units"."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def check_integer(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}.")
