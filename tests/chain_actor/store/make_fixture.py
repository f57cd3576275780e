"""Write the stores of one format, which every later version must still read, verify and resume.

    python -m tests.chain_actor.store.make_fixture FORMAT

Once a format is released, its fixture must never be made again. A new format gets a fixture of its own.
"""

import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest import mock

import cyclewalk
from cyclewalk.orchestrator.coordinator.launch import start_run
from cyclewalk.orchestrator.settings.config import load_config
from tests.chain_actor.hand_run import CHUNK, SPEC, small_graph

CHAINS, DRAWS = 2, 20
ROUNDS, ROUND_STEPS, KEPT = 4, 200, 2
FIXTURES = {1: Path(__file__).with_name("format_1.zip"), 2: Path(__file__).with_name("format_2.tar.xz")}


def sampled_run():
    options = SPEC.model_dump(exclude_defaults=True) | {"gamma": 0.5, "iso_weight": 0.1, "rungs": 2}
    options |= {"pop_weight": 0.5, "max_iso": 60, "recom_frac": 0.1, "record": ["log_trees"]}
    options |= {"out": "run.zarr", "chains": CHAINS, "steps": DRAWS * SPEC.thin}
    with mock.patch("cyclewalk.chain_actor.store.manifest.MAX_CHUNK_DRAWS", CHUNK):
        start_run(small_graph(), load_config(small_graph(), options), quiet=True)


def imported_and_searched_plans():
    rules = {"districts": SPEC.districts, "pop_dev": SPEC.pop_dev}
    chains = [cyclewalk.Chain(small_graph(), index=n, seed=1, **rules).sample(DRAWS) for n in range(CHAINS)]
    cyclewalk.import_plans(*(one["assignment"] for one in chains), graph=small_graph(), out="imported.zarr", **rules)
    length = {"chains": CHAINS, "thin": ROUND_STEPS, "steps": ROUNDS * ROUND_STEPS}
    cyclewalk.search(small_graph(), minimize="cut_edges", keep=KEPT, seed=1, out="searched.zarr", **rules, **length)


def main(version):
    path = FIXTURES[version].resolve()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):  # so that no path of this machine is kept
        {1: sampled_run, 2: imported_and_searched_plans}[version]()
        shutil.make_archive(str(path.with_name(f"format_{version}")), "zip" if path.suffix == ".zip" else "xztar")


if __name__ == "__main__":
    main(int(sys.argv[1]))
