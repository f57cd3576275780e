"""Hold every move, and every pair of moves, to enumeration on a map of six units.

    python -m benchmarks.exactness [--steps 100000000]

The last case has a planted fault, which must be caught. The command fails if it is not, or if any other case is.
"""

import argparse
import itertools
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from cyclewalk.core.chain import Chain
from cyclewalk.core.kernel.moves import MOVES
from tests.core.harness import SIGNIFICANCE
from tests.core.kernel.long_harness import TINY, Comparison, compare, keep_rejected_links

CONTROL = "tree-cycle that keeps its links, with balanced-up-down"
_LOOPS_ONLY = {"k-tree", "region-loop"}  # by themselves these reach only some of the plans


def _cut_excursions_short(chain: Chain) -> None:
    chain.state.longest_excursion = 3


def cases() -> dict[str, dict[str, Any]]:
    of_plans = [name for name, move in MOVES.items() if move.changes_plan]
    mixtures = [*([name] for name in of_plans), *itertools.combinations([*of_plans, "wilson"], 2)]
    found: dict[str, dict[str, Any]] = {
        " with ".join(names): {"move": list(names), "reaches_all": not set(names) - {"wilson"} <= _LOOPS_ONLY}
        for names in mixtures
    }
    straying = {"move": list(MOVES), "excursions": 0.3}
    return found | {
        "all moves, with excursions": straying,
        "the same, undone after 3 moves, with gamma": straying | {"prepare": _cut_excursions_short, "gamma": 0.5},
        CONTROL: {"move": {"tree-cycle": 1, "balanced-up-down": 2}, "prepare": keep_rejected_links},
    }


def run(steps: int, name: str) -> Comparison:
    result: Comparison = compare(**TINY, **cases()[name], steps=steps)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=int, default=10**8)
    given, failures = parser.parse_args(), []
    print("| Moves | Largest error | Largest standard error | p |\n|---|---|---|---|")
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        for name, found in zip(cases(), pool.map(partial(run, given.steps), cases()), strict=True):
            print(f"| {name} | {found.worst_error:.1e} | {found.noise:.1e} | {found.p_value:.2g} |", flush=True)
            if (found.p_value > SIGNIFICANCE) == (name == CONTROL):
                failures.append(name)
    sys.exit(f"Not as they should be: {'; '.join(failures)}" if failures else 0)


if __name__ == "__main__":
    main()
