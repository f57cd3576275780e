"""Converged ensembles of districting plans by the Metropolized Cycle Walk.

The names here, with `energies` and `constraints`, are the whole public interface.
Each is loaded when first used, so the import is quick.
"""

import importlib
import pathlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cyclewalk import constraints as constraints
    from cyclewalk import energies as energies
    from cyclewalk.core.errors import CyclewalkError, InputError
    from cyclewalk.core.spec import Rung
    from cyclewalk.orchestrator.analysis.own_scores import CustomScore
    from cyclewalk.orchestrator.api.balancing import balance
    from cyclewalk.orchestrator.api.chain import Chain
    from cyclewalk.orchestrator.api.graphs import read_graph, square_lattice, synthetic_state, triangular_lattice
    from cyclewalk.orchestrator.api.imports import import_plans
    from cyclewalk.orchestrator.api.outputs import Tuned, report, tune
    from cyclewalk.orchestrator.api.plans import draw_plan, export, score
    from cyclewalk.orchestrator.api.runs import Run, open_run, resume, run, search
    from cyclewalk.orchestrator.api.studies import Study, study

    __version__: str

# An install has core/, chain_actor/ and orchestrator/ inside this folder. A clone has them beside it.
if not pathlib.Path(__file__).with_name("core").is_dir():
    __path__.append(str(pathlib.Path(__file__).parents[1]))

__all__ = [
    "Chain",
    "CustomScore",
    "CyclewalkError",
    "InputError",
    "Run",
    "Rung",
    "Study",
    "Tuned",
    "balance",
    "draw_plan",
    "export",
    "import_plans",
    "open_run",
    "read_graph",
    "report",
    "resume",
    "run",
    "score",
    "search",
    "square_lattice",
    "study",
    "synthetic_state",
    "triangular_lattice",
    "tune",
]
_SUBMODULES = ("constraints", "energies")

_NAMES_BY_MODULE = {
    "cyclewalk.core.errors": ("CyclewalkError", "InputError"),
    "cyclewalk.core.spec": ("Rung",),
    "cyclewalk.orchestrator.analysis.own_scores": ("CustomScore",),
    "cyclewalk.orchestrator.api.balancing": ("balance",),
    "cyclewalk.orchestrator.api.chain": ("Chain",),
    "cyclewalk.orchestrator.api.graphs": ("read_graph", "square_lattice", "synthetic_state", "triangular_lattice"),
    "cyclewalk.orchestrator.api.imports": ("import_plans",),
    "cyclewalk.orchestrator.api.outputs": ("Tuned", "report", "tune"),
    "cyclewalk.orchestrator.api.plans": ("draw_plan", "export", "score"),
    "cyclewalk.orchestrator.api.runs": ("Run", "open_run", "resume", "run", "search"),
    "cyclewalk.orchestrator.api.studies": ("Study", "study"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("cyclewalk")
    if name in _SUBMODULES:
        return importlib.import_module(f"cyclewalk.{name}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'cyclewalk' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
