"""Runs `checked_properties.py` in a process of its own, with Numba's bounds checks on."""

import os
import subprocess
import sys
from pathlib import Path


def test_properties_with_bounds_checks_on():
    tests = Path(__file__).with_name("checked_properties.py")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--tb=short", str(tests)]
    result = subprocess.run(command, env={**os.environ, "NUMBA_BOUNDSCHECK": "1"}, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
