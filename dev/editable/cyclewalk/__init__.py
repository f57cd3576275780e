"""Load the clone's `cyclewalk` in place of this module.

An editable install puts this folder's parent on `sys.path`. The clone's root would also expose `core`, `tests` and the
rest under those bare names.
"""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

spec = spec_from_file_location(__name__, Path(__file__).parents[3] / "cyclewalk/__init__.py")
assert spec and spec.loader
sys.modules[__name__] = package = module_from_spec(spec)
spec.loader.exec_module(package)
