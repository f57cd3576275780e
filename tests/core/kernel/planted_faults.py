"""Run as a script by `test_planted_faults`: the harness's p-value with each factor of a ratio dropped.

The product has no switch for this. Each factor is wrapped before the kernel compiles, and a number that
only bins statistics tells the wrappers which one is to fail.
"""

import importlib
import inspect
import json
import pkgutil

from cyclewalk.core.kernel import acceptance, compiling, moves
from cyclewalk.core.kernel.native import inlined
from cyclewalk.core.kernel.state import State
from tests.core.cases import COUNTIES, FIVE, SHARED, THREE, WEIGHTS, blocks_of
from tests.core.harness import SIGNIFICANCE, p_value

QUICK = {"inner_steps": 2, "warmup": 3000, "draws": 8000}
SINGLY = {**FIVE, **WEIGHTS, **QUICK, "gamma": 0.6, "iso_weight": 0.03, "tree_counts": "every-step", "thin": 100}
PLAIN = {**FIVE, "inner_steps": 2, "thin": 80, "draws": 60_000}  # the number of pairs varies little, so more draws
RECOM = {**FIVE, **QUICK, "recom_frac": 1, "thin": 40}
CAPPED = {**FIVE, **QUICK, "max_iso": 30}
IN_BLOCKS = {**SINGLY, "tree_counts": "blocks", "thin": 150}
WHOLE = {**COUNTIES, **QUICK, "whole": "county", "max_extra_pieces": 3, "thin": 250, "draws": 3000}
SCREENED = {**THREE, **QUICK, "county_col": "county", "split_weight": 1.5, "thin": 150, "draws": 3000}
LOOPS = {**FIVE, **WEIGHTS, **QUICK, "move": {"k-tree": 9, "two-tree": 1}, "thin": 250, "draws": 12_000}
LINKED = {**FIVE, **QUICK, "move": "tree-cycle", "thin": 150}
FLIPS = {**THREE, **QUICK, "pop_dev": 0.6, "move": "flip", "thin": 400, "draws": 3000}
IN_REGIONS = {**QUICK, **WEIGHTS, "move": {"region-loop": 30, "two-tree": 1}, "thin": 400, "draws": 10_000}
SHARING = {**SHARED, **IN_REGIONS, "whole": "county", "max_extra_pieces": 5, "draws": 25_000}
DETOURS = {**FIVE, **IN_REGIONS, "county_col": "county", "county_weight": 2}
STRAYING = {**THREE, **QUICK, "excursions": 0.3, "move": {"flip": 1, "two-tree": 1}, "thin": 60}
FAULTS = {  # name: (what it gives when dropped, the case)
    "keeps_balance": (True, FLIPS),
    # Illegal plans may have any weight, even 1. So this one is dropped only on the way back to the legal plans.
    "imbalance_factor": ("min(value, 1.0)", STRAYING),
    "alpha_factor": (1.0, SINGLY),
    "keeps_pieces": (True, WHOLE),
    "is_forbidden": (False, CAPPED),
    "energy_gain": (0.0, SINGLY),
    "tree_energy": (0.0, SINGLY),
    "surrogate_error": (0.0, IN_BLOCKS),
    "keeps_window": (True, IN_BLOCKS),
    "pair_factor": (1.0, PLAIN),
    "border_factor": (1.0, FLIPS),
    "joint_factor": (1.0, WHOLE),
    "beta_factor": (1.0, SINGLY),
    "exclusion_factor": (1.0, SINGLY),
    "screen_factor": (1.0, SCREENED),
    "joining_factor": (1.0, RECOM),
    "loop_weight_factor": (1.0, LOOPS),
    "loop_factor": (1.0, LOOPS),
    "ticket_factor": (1.0, SHARING),
    "route_factor": (1.0, DETOURS),
    "shortest_factor": (1.0, DETOURS),
    "path_factor": (1.0, SHARING),
    "cut_weight_factor": (1.0, SHARING),
    "anchors_factor": (1.0, SHARING),
    "link_factor": (1.0, LINKED),
    "closing_factor": (1.0, LINKED),
}
CODES = {name: 1000.0 + i for i, name in enumerate(FAULTS)}
MODULES = [
    acceptance,
    *(importlib.import_module(f"{moves.__name__}.{m.name}") for m in pkgutil.iter_modules(moves.__path__)),
]


def factors():
    """Every public function of `acceptance`, and each of the moves' that is named as a factor."""
    return {
        name: value
        for module in MODULES
        for name, value in vars(module).items()
        if getattr(value, "__module__", "") == module.__name__
        and (name.endswith("_factor") or (module is acceptance and not name.startswith("_")))
    }


def plant(name, sound):
    parameters = inspect.signature(sound.py_func).parameters.values()
    scope = {"State": State, "sound": sound}
    exec(
        f"def faulty_{name}({', '.join(f'{p.name}: {p.annotation.__name__}' for p in parameters)}):\n"
        f"    value = sound({', '.join(p.name for p in parameters)})\n"
        f"    return {FAULTS[name][0]} if s.ledger.bins_per_person == {CODES[name]} else value",
        scope,
    )
    faulty = inlined(scope[f"faulty_{name}"])
    for module in MODULES:
        if vars(module).get(name) is sound:
            setattr(module, name, faulty)


def run(case, code, draws):
    def prepare(chain):
        chain.state.ledger.bins_per_person = code
        if case is CAPPED and code != 1:
            chain.state.penalty = 0.0  # the infinite price is a second guard
        if case is IN_BLOCKS:
            blocks_of(9, ball=0.05, spoil=True)(chain)

    return p_value(**case | {"draws": draws}, prepare=prepare)


def run_faulty(case, code):
    """A fault that shows in a quarter of the draws is caught, so only the subtle ones take them all."""
    early = run(case, code, case["draws"] // 4)
    return early if early < SIGNIFICANCE**2 else run(case, code, case["draws"])


if __name__ == "__main__":
    compiling.visible_cpus = lambda: 1  # a second process would compile the moves without their faults
    for fault, function in factors().items():
        plant(fault, function)
    cases = {id(case): case for _, case in FAULTS.values()}.values()
    faulty = {name: run_faulty(case, CODES[name]) for name, (_, case) in FAULTS.items()}
    print(json.dumps({"faulty": faulty, "sound": [run(case, 1.0, case["draws"]) for case in cases]}))
