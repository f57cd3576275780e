"""Public data that lies beside the checkout and is never part of it."""

import os
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("CYCLEWALK_SHARED", Path(__file__).resolve().parents[2] / "shared"))
TOOLS = Path(os.environ.get("CYCLEWALK_TOOLS", Path.home() / ".cache/cyclewalk-tools"))  # filled by .ci/tools


def unavailable(reason):
    """Skip for want of something outside the project. CI has everything, so there it is a failure."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared_file(relative):
    path = SHARED / relative
    if not path.exists():
        # A public CI service has none of the data, and says so. A file missing from data that is there still fails.
        excused = os.environ.get("CYCLEWALK_SHARED_OPTIONAL") == "1" and not SHARED.exists()
        (pytest.skip if excused else unavailable)(f"needs {relative} in {SHARED}")
    return path
