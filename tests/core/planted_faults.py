"""Run as a script by `test_planted_faults`: the harness's p-value with each factor of the ratio dropped.

The product has no switch for this. Each factor is wrapped before the kernel compiles, and a number that
only bins statistics tells the wrappers which one is to fail.
"""

import json

from core.kernel import acceptance
from core.kernel.jit import inlined
from core.kernel.state import State
from tests.core.cases import FIVE, WEIGHTS, blocks_of
from tests.core.harness import p_value

SINGLY = {
    **FIVE,
    **WEIGHTS,
    "gamma": 0.6,
    "iso_weight": 0.03,
    "tree_counts": "every-step",
    "inner_steps": 2,
    "thin": 100,
}
PLAIN = {**FIVE, "inner_steps": 2, "thin": 80, "draws": 60_000}  # the number of pairs varies little, so more draws
RECOM = {**FIVE, "recom_frac": 1, "thin": 40}
CAPPED = {**FIVE, "max_iso": 30, "inner_steps": 2}
IN_BLOCKS = {**SINGLY, "tree_counts": "blocks", "thin": 150}
FAULTS = {  # name: (what it gives when dropped, the case)
    "pair_factor": (1.0, PLAIN),
    "boundary_factor": (1.0, PLAIN),
    "alpha_factor": (1.0, SINGLY),
    "beta_factor": (1.0, SINGLY),
    "exclusion_factor": (1.0, SINGLY),
    "linking_factor": (1.0, RECOM),
    "is_forbidden": (False, CAPPED),
    "energy_gain": (0.0, SINGLY),
    "tree_energy": (0.0, SINGLY),
    "block_energy": (0.0, IN_BLOCKS),
    "keeps_window": (True, IN_BLOCKS),
}
CODES = {name: 1000.0 + i for i, name in enumerate(FAULTS)}


def plant(name):
    sound, dropped, code = getattr(acceptance, name), FAULTS[name][0], CODES[name]

    def plain(s: State):
        value = sound(s)
        return dropped if s.ledger.bins_per_person == code else value

    def of_gain(s: State, gain: float):
        return dropped if s.ledger.bins_per_person == code else sound(s, gain)

    def of_nodes(s: State, nodes: int):
        return dropped if s.ledger.bins_per_person == code else sound(s, nodes)

    by_name = {"tree_energy": of_gain, "block_energy": of_gain, "linking_factor": of_gain, "keeps_window": of_nodes}
    wrapper = by_name.get(name, plain)
    setattr(acceptance, name, inlined(wrapper))


def run(case, code):
    def prepare(chain):
        chain.state.ledger.bins_per_person = code
        if case is CAPPED and code != 1:
            chain.state.penalty = 0.0  # the infinite price is a second guard
        if case is IN_BLOCKS:
            blocks_of(9, ball=0.05, spoil=True)(chain)

    return p_value(**case, prepare=prepare)


if __name__ == "__main__":
    for fault in FAULTS:
        plant(fault)
    faulty = {name: run(case, CODES[name]) for name, (_, case) in FAULTS.items()}
    print(
        json.dumps({"faulty": faulty, "sound": [run(case, 1.0) for case in (PLAIN, SINGLY, RECOM, CAPPED, IN_BLOCKS)]})
    )
