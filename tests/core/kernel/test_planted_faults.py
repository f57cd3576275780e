"""The harness fails when any one factor of an acceptance ratio is dropped."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.core.harness import SIGNIFICANCE
from tests.core.kernel.planted_faults import factors


def test_dropping_any_one_factor_fails_the_harness(tmp_path):
    result = subprocess.run(
        [sys.executable, "-m", "tests.core.kernel.planted_faults"],
        cwd=Path(__file__).parents[3],
        # The faulty machine code must never reach the real cache.
        env={**os.environ, "CYCLEWALK_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    p = json.loads(result.stdout)
    print(p)
    assert set(p["faulty"]) == set(factors())
    assert min(p["sound"]) > SIGNIFICANCE
    assert {name: value for name, value in p["faulty"].items() if value > SIGNIFICANCE} == {}
