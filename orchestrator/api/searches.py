"""Searching for the best plans from Python."""

from typing import Any

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.api.runs import Run, opened_run, unsaved_location
from cyclewalk.orchestrator.settings.search import load_search


def search(graph: Any, *, quiet: bool = False, **settings: Any) -> Run:
    """Find the best legal plans, as `cyclewalk search` does, and return a `Run` that holds them, best first.

    `minimize` and `maximize` each take a score or a list of scores, and goals rank in the order that they are written.
    To mix the two freely, give `goal`, a list such as `["maximize black.above_50", "minimize cut_edges"]`. `keep` and
    `min_difference` say which plans are kept. The graph and the other keywords are those of `run`.

    The plans are the draws of chain 0, so `plan(0, 0)` is the best. They are not a random sample. A search that misses
    a goal, reaches its limit or is stopped with Ctrl-C is returned too, with a `RuntimeWarning`.
    """
    unsaved = unsaved_location()
    config, options = load_search(graph, settings, out=unsaved)
    threads = config.run.out == unsaved
    if threads and config.run.address is not None:
        raise InputError("A search on a cluster (address) needs an out that every node can reach.")
    loaded = config.load_graph()

    from cyclewalk.orchestrator.coordinator.launch import start_search

    return opened_run(config.run.out, start_search(loaded, config, options, quiet=quiet, threads=threads))
