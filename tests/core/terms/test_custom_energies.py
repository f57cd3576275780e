"""A user's energy travels in the store as text, so it must be able to do nothing but arithmetic."""

import logging
import math

import numba
import numpy as np
import pytest
from pydantic import ValidationError

from cyclewalk.core.chain import Chain
from cyclewalk.core.errors import InputError
from cyclewalk.core.sampler.tables import totals
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.terms.custom import Custom
from tests.core.cases import THREE

TARGET = 0.4
log, pi = logging.getLogger(__name__), 3


@numba.njit
def off_target(votes, area, perimeter):
    return math.fabs(votes[0] / (votes[0] + votes[1]) - TARGET)


def chain_with(function, **more):
    energy = Custom(function=function, tallies=("dem", "rep"), weight=1)
    return Chain(THREE["graph"], ChainSpec(districts=3, pop_dev=0.3, seed=1, warmup=0, thin=5, energy=[energy], **more))


def test_a_numba_function_is_kept_as_text_with_its_constants():
    chain = chain_with(off_target, election="e=dem,rep")
    assert "TARGET = 0.4" in chain.model.spec.model_dump_json()
    values = chain.advance(100).values
    assert values[:, -1] == pytest.approx(abs(values[:, -4:-1] - TARGET).sum(axis=1))


def test_a_global_that_shares_a_name_with_an_attribute_is_not_taken_in():
    def spread(t, area, perimeter):
        pi = 2
        return math.log(t[0]) * math.pi / pi

    assert "pi = 3" not in Custom(function=spread, tallies=("dem",)).function


@pytest.mark.parametrize(
    "line",
    [
        "import os",
        "return open(1)",
        "return area.__class__",
        "return np.load(1)",
        "return math.sqrt.__self__",
        "return (lambda: 1)()",
        "return [x for x in t][0]",
        "return 'text'",
        "while True: pass",
        "global math",
        "return t[2]",
        "return t[-1]",
        "return t[int(area)]",
        "t = (1,)",
        "abs = 1",
        "math.pi = 3",
        "return t / 2",
        "return t * 10**10",
        "return t[0] << 1",
        "return math.log(t[0], 2)",
        "return round(t[0], 2)",
        "a, b, c = t",
        "break",
        "return",
    ],
)
def test_anything_more_is_refused(line):
    with pytest.raises(ValidationError, match="function"):
        Custom(function=f"def f(t, area, perimeter):\n    {line}", tallies=("dem", "rep"))


@pytest.mark.parametrize(
    "heading", ["@exit(1)\ndef f(t, a, p):", "def f(t, a, p=exit(1)):", "def f(t: exit(1), a, p):"]
)
def test_nothing_in_the_heading_is_ever_run(heading):
    assert chain_with(f"{heading}\n    return 2").advance(5).values[0, -1] == 6


def test_arguments_need_different_names():
    with pytest.raises(ValidationError, match="different names"):
        Custom(function="def f(t, _, _): return 1")


@pytest.mark.parametrize("body", ["return math.log(-t[0])", "if area < 0: x = 1\n    return x", "return 9**9**9**9"])
def test_a_function_with_no_value_is_named(body):
    with pytest.raises(InputError, match="custom is infinite or undefined"):
        chain_with(f"def f(t, area, perimeter):\n    {body}")


@pytest.mark.parametrize(
    ("body", "meant"),
    [
        ("n = 10\n    return n ** -3 * t[0]", lambda a, b: a / 1000),
        ("return round(t[0] * 1e5) ** 4 / 1e26", lambda a, b: round(a * 1e5) ** 4 / 1e26),
        ("return (t[0] > 9) + (t[1] > 9) - (not 5 < t[0] < 20)", lambda a, b: (a > 9) + (b > 9) - (not 5 < a < 20)),
        ("return 1 / (1 + math.exp(1e6 * t[1])) + max(math.log(0), -1)", lambda a, b: -1),
        ("a, b = t\n    return int(-a) // 3 % 4 + (a > b and 2 or 3)", lambda a, b: int(-a) // 3 % 4 + 3 - (a > b)),
        ("s = 0\n    for x in t: s += math.erf(x / 20)\n    return s", lambda *t: sum(math.erf(x / 20) for x in t)),
        ("return (max(t) - min(t)) / sum(t) * len(t) if t[0] else 0", lambda a, b: 2 * abs(a - b) / (a + b)),
    ],
)
def test_the_kernel_and_the_record_both_give_what_python_means(body, meant):
    chain = chain_with(f"def f(t, area, perimeter):\n    {body}")
    draws = chain.advance(50)
    dem, rep = (np.bincount(draws.plans[-1], THREE["graph"].columns[name]).tolist() for name in ("dem", "rep"))
    expected = pytest.approx(sum(map(meant, dem, rep)))
    assert (totals(chain.state.terms)[0], draws.values[-1, -1]) == (expected, expected)
