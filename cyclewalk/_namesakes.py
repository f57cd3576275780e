"""Living beside a user's own `core.py`.

Our other top-level packages have generic names, and a script's folder comes first on `sys.path`. Where a
namesake would win, our package takes the name and passes on every attribute that it lacks, so that both
`from core.graph import Graph` here and `from core import helper` there work, in either order.
"""

import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

_PACKAGES = ("core", "chain_actor", "orchestrator")
_ROOT = Path(__file__).resolve().parents[1]


def claim_packages() -> None:
    for name in _PACKAGES:
        loaded = sys.modules.get(name)
        theirs = importlib.util.find_spec(name) if loaded is None else loaded.__spec__
        if theirs is not None and theirs.origin and Path(theirs.origin).resolve().parent == _ROOT / name:
            continue
        ours = PathFinder.find_spec(name, [str(_ROOT)])
        if ours is None:
            continue  # an unusual install; the ordinary import will have to do
        package = sys.modules[name] = _execute(ours)
        if loaded is not None or theirs is not None:
            package.__path__.extend((theirs and theirs.submodule_search_locations) or ())
            package.__getattr__ = _forwarder(name, loaded, theirs)  # type: ignore[method-assign]


def _forwarder(name: str, loaded: ModuleType | None, spec: ModuleSpec | None) -> Callable[[str], Any]:
    def forward(attribute: str) -> Any:
        nonlocal loaded
        is_ours = PathFinder.find_spec(f"{name}.{attribute}", [str(_ROOT / name)]) is not None
        if is_ours or (attribute.startswith("__") and attribute != "__all__"):
            raise AttributeError(f"module {name!r} has no attribute {attribute!r}")
        if loaded is None:  # their code runs only if they ask for it
            assert spec is not None and spec.loader is not None
            loaded = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(loaded)
        if attribute == "__all__" and not hasattr(loaded, attribute):
            return [public for public in vars(loaded) if not public.startswith("_")]
        return getattr(loaded, attribute)

    return forward


def _execute(spec: ModuleSpec) -> ModuleType:
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
