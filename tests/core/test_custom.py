"""A user's energy travels in the store as text, so it must be able to do nothing but arithmetic."""

import math

import numba
import pytest
from pydantic import ValidationError

from core.chain import Chain
from core.errors import InputError
from core.spec import ChainSpec
from core.terms.custom import Custom
from tests.core.cases import THREE

TARGET = 0.4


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


@pytest.mark.parametrize(
    ("line", "words"),
    [("return math.log(-t[0])", "infinite or undefined"), ("return t[0] << 1 if area < 0 else 0", "compile")],
)
def test_a_function_that_cannot_be_used_is_named(line, words):
    with pytest.raises(InputError, match=words):
        chain_with(f"def f(t, area, perimeter):\n    {line}")
