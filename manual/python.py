"""The pages of the public names, from their signatures and docstrings."""

import ast
import inspect
import json
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from pydantic import BaseModel

import cyclewalk
from manual.markdown import docstring, table

_HEAD = """# Python reference

[The tutorial](python.md) shows these names at work. With the [energies and constraints](terms.md), they are the whole
public interface. Settings are the [options of `run`](cli.md#run), with underscores. A repeatable one takes a list, and
`None` means not given."""
_TERMS_HEAD = """# Energies and constraints

Each is a table in a [configuration file](configuration.md#tables), or a class with the same keys in
[Python](python.md#add-a-rule-of-your-own). The common ones [have flags](criteria.md) too.

A region is the units that share a value of `column`; a unit with a blank value is in none. The ideal population is the
total over the number of districts."""
_ENERGIES = """## Energies

An [energy](measures.md#the-formula) makes plans less likely as its value grows. Each is an `[[energy]]` table, or a
class of `cyclewalk.energies`. Each also takes a `weight`, and a `name` to be recorded under. With no weight it is only
recorded."""
_CONSTRAINTS = """## Constraints

A constraint rules plans out. Each is a `[[constraint]]` table, or a class of `cyclewalk.constraints`."""


def page() -> Iterator[str]:
    public = {name: getattr(cyclewalk, name) for name in cyclewalk.__all__}
    yield _HEAD
    yield "## Functions"
    for name, function in public.items():
        if not inspect.isclass(function):
            yield from (f"### {name}", f"    cyclewalk.{name}({_parameters(function)})", docstring(function))
    yield "## Classes"
    for name, kind in public.items():
        if inspect.isclass(kind):
            yield from (f"### {name}", *_class(kind))


def terms_page() -> Iterator[str]:
    yield _TERMS_HEAD
    for head, module in ((_ENERGIES, cyclewalk.energies), (_CONSTRAINTS, cyclewalk.constraints)):
        yield head
        for name in module.__all__:
            term = getattr(module, name)
            kind = term.model_fields.get("kind")
            yield f"### {name}"
            if kind:
                yield f'`kind = "{kind.default}"`. {_keys(term, "kind", "weight", "name")}'.strip()
            else:
                yield _keys(term)
            yield docstring(term)


def _class(kind: type) -> Iterator[str]:
    if kind is cyclewalk.Chain:
        yield f"    cyclewalk.Chain({_parameters(kind.__init__)})"
    if issubclass(kind, BaseModel):
        yield _keys(kind)
    yield docstring(kind)
    rows = []
    for name, member in vars(kind).items():
        if name[0] != "_" and isinstance(member, property | cached_property):
            rows.append((f"`{name}`", docstring(member)))
        elif name[0] != "_" and inspect.isfunction(member):
            rows.append((f"`{name}({_parameters(member)})`", docstring(member)))
    if rows:
        yield table(["Member", "Meaning"], rows)


def _keys(model: type[BaseModel], *without: str) -> str:
    keys = []
    for name, field in model.model_fields.items():
        if name not in without:
            default = "optional" if field.default in (None, ()) else f"default {json.dumps(field.default, default=str)}"
            keys.append(f"`{name}`" if field.is_required() else f"`{name}` ({default})")
    return f"Keys: {', '.join(keys)}." if keys else ""


def _parameters(function: Any) -> str:
    """Return the parameters as the source writes them. The signature would spell out every setting."""
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(definition, ast.FunctionDef)
    arguments = definition.args
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = None
    return ast.unparse(arguments).removeprefix("self").removeprefix(", ")
