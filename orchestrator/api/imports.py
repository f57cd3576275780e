"""Importing an ensemble from Python."""

import os
import warnings
from typing import Any

from cyclewalk.orchestrator.api.runs import Run, unsaved_location


def import_plans(*chains: Any, graph: Any, out: str | os.PathLike[str] | None = None, **settings: Any) -> Run:
    """Make a store from plans that another program drew, as `cyclewalk import` does, and return a `Run`.

    Each argument is one chain: a file, an array or a DataFrame with a row or a column for each plan, or any iterable of
    plans, such as GerryChain's `MarkovChain`. A plan is a partition, a dictionary or Series by id, or a list in the
    map's order. An array by (chain, draw, node) is several chains. Plans are read once, and are not all held.

    `graph` is as for `run`, and the keywords are the command's flags. With no `out`, the store lasts until Python
    exits. What the audit found is in the result's `audit`. Plans that are left out, disconnected or against a rule
    also give a `RuntimeWarning`.
    """
    from cyclewalk.chain_actor.store.reader import RunStore
    from cyclewalk.orchestrator.analysis.imported import ImportedPlans
    from cyclewalk.orchestrator.importing.importer import import_ensemble

    out = unsaved_location() if out is None else out
    import_ensemble(chains, graph, {**settings, "out": out})
    for caution in ImportedPlans(RunStore(out)).faults():
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
    return Run(out)
