"""Write the format-1 run that every later version must still read, verify and resume.

    python -m tests.chain_actor.store.make_fixture

After a release it must never be made again: a new format gets a fixture of its own.
"""

import tempfile
import zipfile
from contextlib import chdir
from pathlib import Path
from unittest import mock

from cyclewalk.orchestrator.coordinator.launch import start_run
from cyclewalk.orchestrator.settings.config import load_config
from tests.chain_actor.hand_run import CHUNK, SPEC, small_graph

FIXTURE = Path(__file__).with_name("format_1.zip")
CHAINS, DRAWS = 2, 20


def main():
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):  # so that no path of this machine is kept
        options = SPEC.model_dump(exclude_defaults=True) | {"gamma": 0.5, "iso_weight": 0.1, "rungs": 2}
        options |= {"pop_weight": 0.5, "max_iso": 60, "recom_frac": 0.1, "record": ["log_trees"]}
        options |= {"out": "run.zarr", "chains": CHAINS, "steps": DRAWS * SPEC.thin}
        with mock.patch("cyclewalk.chain_actor.store.manifest.MAX_CHUNK_DRAWS", CHUNK):
            start_run(small_graph(), load_config(small_graph(), options), quiet=True)
        with zipfile.ZipFile(FIXTURE, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(Path("run.zarr").rglob("*")):
                if path.is_file():
                    archive.write(path)


if __name__ == "__main__":
    main()
