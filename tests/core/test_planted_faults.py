import json
import os
import subprocess
import sys
from pathlib import Path

from core.kernel import acceptance
from tests.core.harness import SIGNIFICANCE


def test_dropping_any_one_factor_fails_the_harness(tmp_path):
    result = subprocess.run(
        [sys.executable, "-m", "tests.core.planted_faults"],
        cwd=Path(__file__).parents[2],
        # The faulty machine code must never reach the real cache.
        env={**os.environ, "CYCLEWALK_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    p = json.loads(result.stdout)
    print(p)
    factors = {
        name
        for name, value in vars(acceptance).items()
        if getattr(value, "__module__", "") == acceptance.__name__ and not name.startswith("_")
    }
    assert set(p["faulty"]) == factors
    assert min(p["sound"]) > SIGNIFICANCE
    assert {name: value for name, value in p["faulty"].items() if value > SIGNIFICANCE} == {}
