"""Markdown that reads the same on a forge and in MkDocs."""

import inspect
import re
from collections.abc import Iterable, Sequence
from typing import Any


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in (heads, *rows)]
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])


def code(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def docstring(owner: Any) -> str:
    """Return the owner's own docstring, never an inherited one."""
    return inspect.cleandoc(owner.__doc__ or "")


def _cell(text: str) -> str:
    # Inside code, a forge needs a bar escaped and MkDocs would show the backslash. So there are no bars.
    parts = " ".join(re.sub(r" ?\| ?", " or ", text).split()).split("`")
    parts[::2] = [re.sub(r"(?<!\w)--[a-z][a-z-]*", r"`\g<0>`", part).replace("*", r"\*") for part in parts[::2]]
    return "`".join(parts)
