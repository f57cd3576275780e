"""The user's own energy: a function of a district's tallies, area and perimeter, kept as checked source text.

A store carries the text so that the run can be repeated, and stores pass between the parties to a lawsuit. So the text
may hold only arithmetic on its own variables, and mathematical functions.

The kernel runs it compiled, and draws are scored with it uncompiled. Python and Numba differ over integers, truth
values and errors, so `translate` rewrites the text: every value is a float64, and every fault a NaN or an infinity.
"""

import ast
import functools
import inspect
import math
import numbers
import textwrap
from collections.abc import Callable
from typing import Any, Literal, NoReturn, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from cyclewalk.core.graph import Graph
from cyclewalk.core.terms.base import DistrictPart, Energy, check_best

# `_UNARY` and `_BINARY` map each function that the user may call to the one that the rewritten text calls.
_IN_MATH_AND_NP = "sqrt exp expm1 log log2 log10 log1p floor ceil fabs sin cos tan tanh"
_UNARY = {f"{module}.{name}": f"np.{name}" for module in ("math", "np") for name in _IN_MATH_AND_NP.split()}
_UNARY |= {"abs": "np.abs", "np.abs": "np.abs", "int": "np.trunc", "round": "np.rint"}
_UNARY |= {"math.erf": "math.erf", "math.erfc": "math.erfc"}
_BINARY = {"math.hypot": "np.hypot", "np.hypot": "np.hypot", "np.minimum": "np.minimum", "np.maximum": "np.maximum"}
_RESERVED = ("math", "np", "float", "len", "sum", "min", "max", *_UNARY)  # names that the user may not assign to
_CONSTANTS = {f"{module}.{name}": getattr(math, name) for module in ("math", "np") for name in ("pi", "e", "inf")}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_BUILTINS = {function.__name__: function for function in (abs, min, max, len, sum, float, int, round)}
_MOST_LOOPS = 2  # the deepest nesting of `for` loops


class Custom(Energy):
    """The sum over districts of your own function; with `districts`, the sum of only that many smallest values.

    ```toml
    [[energy]]
    kind = "custom"
    name = "lopsidedness"
    weight = 2
    tallies = ["dem", "rep"]
    function = '''
    def lopsidedness(votes, area, perimeter):
        return abs(votes[0] / (votes[0] + votes[1]) - 0.5)
    '''
    ```

    The function gets a district's totals of the columns in `tallies`, its area and its perimeter. From Python it may
    be text, or a plain or Numba function that is defined in a file. Keep its value finite. With a weight, a plan
    where it is infinite or undefined is never visited; but such a value in a first plan or a draw ends the run with
    an error.

    The store keeps the function's text, and stores pass between the parties to a lawsuit. So the text may hold only
    arithmetic: numbers, its own variables, `if`, `for` over the tallies, tallies by constant index, `abs`, `min`,
    `max`, `sum`, `len`, `round`, and the common functions of `math` and `np`. Every value is a double, and a
    comparison gives 1 or 0.
    """

    kind: Literal["custom"] = "custom"
    function: str = Field(max_length=20_000)  # its source, which is what the store keeps
    tallies: tuple[str, ...] = Field(default=(), max_length=200)
    districts: int | None = Field(default=None, ge=1)  # sum only this many of the smallest values

    @field_validator("function", mode="before")
    @classmethod
    def _as_source(cls, given: Any) -> Any:
        return source_of(given) if callable(given) else given

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        load(self.function, len(self.tallies))
        return self

    @property
    def needs_geometry(self) -> bool:
        return uses_geometry(parse(self.function))

    def count_columns(self) -> tuple[str, ...]:
        return self.tallies

    def parts(self, graph: Graph, districts: int) -> list[DistrictPart]:
        function, tallies = load(self.function, len(self.tallies)), [graph.counts(c) for c in self.tallies]
        return [DistrictPart(function, tallies, best=check_best(self.districts or 0, districts, self))]

    def default_name(self) -> str:
        return "custom"

    def describe(self) -> str:
        over = f"the {self.districts} lowest districts" if self.districts else "districts"
        name = parse(self.function).name
        return f"the sum over {over} of the function {name} in the settings, with tallies {list(self.tallies)}"


def source_of(function: Any) -> str:
    """Return the source of a plain or Numba function, with the outside numbers that it uses written into it."""
    function = getattr(function, "py_func", function)
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, TypeError, SyntaxError):
        definition = None
    if not isinstance(definition, ast.FunctionDef) or definition.name != function.__name__:
        raise ValueError("the function's source cannot be found; write it with def in a file, or give it as text")
    definition.decorator_list = []
    outside = inspect.getclosurevars(function)
    # `getclosurevars` may list a global that only shares its name with an attribute, such as `log` in `math.log`.
    all_names = {node.id for node in ast.walk(definition) if isinstance(node, ast.Name)}
    free_names = all_names - {*function.__code__.co_varnames}
    for name, value in {**outside.globals, **outside.nonlocals}.items():
        if name not in free_names:
            continue
        if isinstance(value, numbers.Real):
            number = int(value) if isinstance(value, numbers.Integral) else float(value)
            definition.body[:0] = ast.parse(f"{name} = {repr(number).replace('inf', 'math.inf')}").body
        elif value is not {"math": math, "np": np, **_BUILTINS}.get(name):  # an allowed name must mean the real thing
            raise ValueError(f"the function uses {name!r} from outside; it may use only numbers, math and np")
    return ast.unparse(definition)


def parse(text: str) -> ast.FunctionDef:
    """Parse the text as one function of three arguments, and drop its annotations and docstring."""
    try:
        module = ast.parse(textwrap.dedent(text))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise ValueError(f"the function is not valid Python: {error}") from None
    match module.body:
        case [ast.FunctionDef(args=ast.arguments(args=[_, _, _] as arguments)) as original]:
            names = [argument.arg for argument in arguments]
        case _:
            raise ValueError("the function must be one definition, such as def f(tallies, area, perimeter): ...")
    body = [line for line in original.body if not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant))]
    if len(set(names)) < len(names):
        raise ValueError("the function's three arguments need different names")
    definition = ast.parse(f"def {original.name}({', '.join(names)}): pass").body[0]
    assert isinstance(definition, ast.FunctionDef)
    definition.body += body  # after the `pass`, which keeps the body from being empty
    return definition


def uses_geometry(definition: ast.FunctionDef) -> bool:
    geometry = {argument.arg for argument in definition.args.args[1:]}
    return any(isinstance(node, ast.Name) and node.id in geometry for node in ast.walk(definition))


@functools.cache
def load(text: str, tallies: int) -> Callable[..., float]:
    """Build a `DistrictPart` function of this many `tallies`. Raise ValueError if the text is more than arithmetic."""
    scope: dict[str, Any] = {"__builtins__": {}, "__name__": "custom", "np": np, "math": math}
    try:
        exec(translate(parse(text), tallies), scope)
    except (SyntaxError, RecursionError) as error:
        raise ValueError(f"the function is not valid Python, or is nested too deeply: {error.args[0]}") from None
    return scope["custom"]


def translate(definition: ast.FunctionDef, tallies: int) -> str:
    """Rewrite a definition as the source of `custom(sums, area, perimeter, parameters)`. Variables get a prefix v_."""
    tallies_name, area, perimeter = (argument.arg for argument in definition.args.args)
    assigned = {n.id for n in ast.walk(definition) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    lines = [f"def custom(sums, v_{area}, v_{perimeter}, parameters):"]
    # A variable that is read before it is set gives NaN, and so does reaching the end without a `return`.
    lines += [f"  v_{name} = {_number(math.nan)}" for name in sorted(assigned - {area, perimeter})]
    lines += _Translator(tallies_name, tallies, {area, perimeter, *assigned}).block(definition.body, "  ", loops=0)
    return "\n".join([*lines, f"  return {_number(math.nan)}"])


def _number(value: float) -> str:
    """Return the source text of a float64 constant."""
    return f"np.float64({repr(value).replace('inf', 'np.inf').replace('nan', 'np.nan')})"


def _one_or_zero(test: str) -> str:
    return f"np.float64(1.0 if {test} else 0.0)"


class _Translator:
    """Rewrites the allowed statements and expressions as source text, and refuses all others."""

    def __init__(self, tallies_name: str, tallies: int, variables: set[str]) -> None:
        self._name = tallies_name  # what the user calls the first argument
        self._tallies, self._variables = tallies, variables  # the number of tallies; the names that may be read

    def block(self, statements: list[ast.stmt], indent: str, loops: int) -> list[str]:
        """Translate statements into lines of source. `loops` counts the `for` loops around them."""
        return [line for node in statements for line in self._statement(node, indent, loops)] or [f"{indent}pass"]

    def _statement(self, node: ast.stmt, indent: str, loops: int) -> list[str]:
        match node:
            case ast.Pass() | ast.Break() | ast.Continue():
                return [indent + ast.unparse(node)]
            case ast.Return(value=ast.expr() as value):
                return [f"{indent}return {self._value(value)}"]
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=value) if len(self._items(value)) == len(targets):
                return [f"{indent}{', '.join(map(self._target, targets))} = {', '.join(self._items(value))}"]
            case ast.Assign(targets=targets, value=value):
                return [indent + " = ".join([*map(self._target, targets), self._value(value)])]
            case ast.AugAssign(target=target, op=op, value=value) if type(op) in _OPERATORS:
                return [f"{indent}{self._target(target)} {_OPERATORS[type(op)]}= {self._value(value)}"]
            case ast.If(test=test, body=body, orelse=other):
                then, otherwise = (self.block(part, indent + " ", loops) for part in (body, other))
                return [f"{indent}if {self._value(test)} != 0:", *then, f"{indent}else:", *otherwise]
            case ast.For(target=target, iter=over, body=body, orelse=[]) if loops < _MOST_LOOPS:
                heading = f"{indent}for {self._target(target)} in ({', '.join(self._items(over))},):"
                return [heading, *self.block(body, indent + " ", loops + 1)]
        self._refuse(node)

    def _target(self, node: ast.expr) -> str:
        if not isinstance(node, ast.Name) or node.id in (self._name, *_RESERVED):
            self._refuse(node)
        return f"v_{node.id}"

    def _items(self, node: ast.expr) -> list[str]:
        """Translate a sequence, which is either all the tallies or a tuple that is written out."""
        match node:
            case ast.Name(id=self._name) if self._tallies:
                return [f"sums[{i}]" for i in range(self._tallies)]
            case ast.Tuple(elts=[_, *_] as items):
                return [*map(self._value, items)]
        self._refuse(node)

    def _value(self, node: ast.expr) -> str:
        """Translate an expression whose value is one number."""
        match node:
            case ast.Constant(value=int() | float() as number) if number < 1e308:
                return _number(float(number))
            case ast.Attribute() if ast.unparse(node) in _CONSTANTS:
                return _number(_CONSTANTS[ast.unparse(node)])
            case ast.Name(id=name) if name in self._variables:
                return f"v_{name}"
            case ast.Subscript(value=ast.Name(id=self._name), slice=ast.Constant(value=int(i))):
                if i >= self._tallies:
                    raise ValueError(f"line {node.lineno} of the function reads tally {i}, but it has {self._tallies}")
                return f"sums[{int(i)}]"
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return f"({self._value(left)} {_OPERATORS[type(op)]} {self._value(right)})"
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return f"({'-' if isinstance(sign, ast.USub) else ''}{self._value(operand)})"
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _one_or_zero(f"{self._value(operand)} == 0")
            case ast.BoolOp(op=op, values=values):
                return "(" + (" and " if isinstance(op, ast.And) else " or ").join(map(self._value, values)) + ")"
            case ast.Compare(left=left, ops=ops, comparators=others) if all(type(op) in _COMPARISONS for op in ops):
                links = (f" {_COMPARISONS[type(op)]} {self._value(x)}" for op, x in zip(ops, others, strict=True))
                return _one_or_zero(self._value(left) + "".join(links))
            case ast.IfExp(test=test, body=then, orelse=otherwise):
                return f"({self._value(then)} if {self._value(test)} != 0 else {self._value(otherwise)})"
            case ast.Call(keywords=[]):
                return self._call(node)
        self._refuse(node)

    def _call(self, node: ast.Call) -> str:
        name, arguments = ast.unparse(node.func), node.args
        if function := {1: _UNARY, 2: _BINARY}.get(len(arguments), {}).get(name):
            return f"np.float64({function}({', '.join(map(self._value, arguments))}))"
        if name == "float" and len(arguments) == 1:
            return self._value(arguments[0])
        if name == "len" and len(arguments) == 1:
            return _number(float(len(self._items(arguments[0]))))
        if name == "sum" and len(arguments) == 1:
            return f"({' + '.join(self._items(arguments[0]))})"
        if name in ("min", "max") and arguments:
            values = self._items(arguments[0]) if len(arguments) == 1 else map(self._value, arguments)
            return functools.reduce(lambda one, other: f"np.{name}imum({one}, {other})", values)
        self._refuse(node)

    def _refuse(self, node: ast.stmt | ast.expr) -> NoReturn:
        raise ValueError(
            f"line {node.lineno} of the function has {ast.unparse(node)[:60]!r}. It may use numbers, its own "
            f"variables, if, for, {self._name}[0] and so on, and common functions of math and np"
        )
