"""A user's function as source text.

A store carries the text, so that the run can be repeated, and stores pass between parties to a lawsuit. So the
text is held to arithmetic: it can name nothing but its own variables and mathematical functions.
"""

import ast
import functools
import inspect
import math
import numbers
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

_BUILTINS = {function.__name__: function for function in (abs, min, max, len, sum, float, int, round)}
_FUNCTIONS = "sqrt exp expm1 log log2 log10 log1p floor ceil fabs hypot sin cos tan tanh pi e inf"
_MATHEMATICS = {*_FUNCTIONS.split()}
_MODULES = {"math": {*_MATHEMATICS, "erf", "erfc", "lgamma"}, "np": {*_MATHEMATICS, "abs", "minimum", "maximum"}}
_STATEMENTS = (ast.Return, ast.Assign, ast.AugAssign, ast.If, ast.For, ast.Pass, ast.Break, ast.Continue)
_EXPRESSIONS = (ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Tuple)
_OPERATORS = (ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.expr_context)


def of_function(function: Any) -> str:
    """The source of a plain or Numba function, with the outside numbers that it uses written into it."""
    function = getattr(function, "py_func", function)
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, TypeError, SyntaxError):
        definition = None
    if not isinstance(definition, ast.FunctionDef) or definition.name != function.__name__:
        raise ValueError("the function's source cannot be found; write it with def in a file, or give it as text")
    definition.decorator_list = []
    outside = inspect.getclosurevars(function)
    for name, value in {**outside.globals, **outside.nonlocals}.items():
        if isinstance(value, numbers.Real):
            number = int(value) if isinstance(value, numbers.Integral) else float(value)
            definition.body[:0] = ast.parse(f"{name} = {repr(number).replace('inf', 'math.inf')}").body
        elif value is not {"math": math, "np": np, **_BUILTINS}.get(name):
            raise ValueError(f"the function uses {name!r} from outside; it may use only numbers, math and np")
    return ast.unparse(definition)


def parse(text: str, tallies: int) -> ast.FunctionDef:
    """The definition, stripped of annotations and docstring, or ValueError if it is more than arithmetic."""
    try:
        module = ast.parse(textwrap.dedent(text))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise ValueError(f"the function is not valid Python: {error}") from None
    match module.body:
        case [ast.FunctionDef(args=ast.arguments(args=[_, _, _] as given)) as found]:
            names = [argument.arg for argument in given]
        case _:
            raise ValueError("the function must be one definition, such as def f(tallies, area, perimeter): ...")
    body = [line for line in found.body if not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant))]
    own = {*names, *(n.id for line in body for n in ast.walk(line) if isinstance(n, ast.Name) and _is_store(n))}
    if clash := own & {*_MODULES, *_BUILTINS} or {name for name in own if name.startswith("__")}:
        raise ValueError(f"the function may not use {min(clash)!r} as a variable")
    for line in body:
        _check(line, own, names[0], tallies)
    definition = ast.parse(f"def {found.name}({', '.join(names)}): pass").body[0]
    assert isinstance(definition, ast.FunctionDef)
    definition.body += body
    return definition


def _is_store(name: ast.Name) -> bool:
    return isinstance(name.ctx, ast.Store)


def _check(node: ast.AST, own: set[str], tuple_name: str, tallies: int) -> None:
    match node:
        case ast.Constant(value=int() | float()):
            return
        case ast.Name(id=name) if name in own and not (name == tuple_name and _is_store(node)):
            return
        case ast.Attribute(value=ast.Name(id=module), attr=name, ctx=ast.Load()) if name in _MODULES.get(module, ()):
            return
        case ast.Subscript(value=ast.Name(id=name), slice=ast.Constant(value=int(i)), ctx=ast.Load()) if (
            name == tuple_name
        ):
            if i >= tallies:
                raise ValueError(f"line {node.lineno} of the function reads {name}[{i}], but it has {tallies} tallies")
            return
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _BUILTINS:
            children: list[ast.AST] = [*node.args]
        case ast.Call(func=ast.Attribute(), keywords=[]):
            children = [node.func, *node.args]
        case _ if isinstance(node, (*_STATEMENTS, *_EXPRESSIONS, *_OPERATORS)):
            children = [*ast.iter_child_nodes(node)]
        case _:
            raise ValueError(
                f"line {getattr(node, 'lineno', 1)} of the function has {ast.unparse(node)[:60]!r}. It may use "
                f"numbers, its own variables, if, for, {tuple_name}[0] and so on, and common functions of math and np"
            )
    for child in children:
        _check(child, own, tuple_name, tallies)


def uses_geometry(definition: ast.FunctionDef) -> bool:
    geometry = {argument.arg for argument in definition.args.args[1:]}
    return any(isinstance(node, ast.Name) and node.id in geometry for node in ast.walk(definition))


@functools.cache
def load(text: str, tallies: int) -> Callable[..., float]:
    """The function in the form that a DistrictPart takes."""
    definition = parse(text, tallies)
    first = definition.args.args[0]
    as_tuple = "".join(f"__sums[{i}], " for i in range(tallies))
    definition.body[:0] = ast.parse(f"{first.arg} = ({as_tuple})").body
    definition.body += ast.parse("return math.nan").body
    definition.name, first.arg = "custom", "__sums"
    definition.args.args.append(ast.arg("__parameters"))
    scope: dict[str, Any] = {"__builtins__": _BUILTINS, "__name__": "custom", "math": math, "np": np, **_BUILTINS}
    exec(ast.unparse(definition), scope)
    return scope["custom"]
