"""Read plans that are held in Python: arrays, tables, dictionaries and GerryChain's partitions."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.importing.reading import BadPlan, RawPlan, ReadContext
from cyclewalk.orchestrator.inputs.columns import text_of
from cyclewalk.orchestrator.inputs.settings import is_plan_object


def read_objects(source: Any, context: ReadContext) -> Iterator[RawPlan]:
    if hasattr(source, "dims") and "node" in source.dims:  # xarray, as `Run.plans` is
        return _of_named_array(source, context)
    if hasattr(type(source), "iloc") and source.ndim == 2:
        return _of_frame(source, context)
    if is_plan_object(source) or not isinstance(source, Iterable) or isinstance(source, bytes):
        raise InputError(
            f"Give the plans as a file, an array, a table, or a list or other iterable of plans, not as one "
            f"{type(source).__name__}."
        )
    if isinstance(source, np.ndarray) and source.ndim == 3:
        return (raw._replace(chain=str(i)) for i, plans in enumerate(source) for raw in _of_plans(plans, context))
    if isinstance(source, np.ndarray) and source.ndim == 2 and len(source) == context.graph.nodes != source.shape[1]:
        source = source.T  # it has a column for each plan
    return _of_plans(source, context)


def _of_plans(plans: Iterable[Any], context: ReadContext) -> Iterator[RawPlan]:
    graph, nodes, indices = None, [], None
    for plan in plans:
        if hasattr(type(plan), "crosses_parts"):  # a GerryChain partition
            if plan.graph is not graph:
                graph, nodes, indices = plan.graph, list(plan.assignment), context.indices_in(plan)
            yield RawPlan(context.from_labels([plan.assignment[node] for node in nodes], indices))
        elif isinstance(plan, Mapping) or (hasattr(type(plan), "iloc") and plan.ndim == 1):
            yield RawPlan(context.from_mapping(plan if isinstance(plan, Mapping) else plan.to_dict()))
        elif isinstance(plan, list | tuple) or (isinstance(plan, np.ndarray) and plan.ndim == 1):
            yield RawPlan(context.from_labels(plan))
        else:
            raise BadPlan(
                f"is of the type {type(plan).__name__}, and not a dictionary, a list or array, a pandas Series or a "
                "GerryChain partition. Give each chain as an argument of its own."
            )


def _of_named_array(array: Any, context: ReadContext) -> Iterator[RawPlan]:
    indices = context.indices_of(list(map(text_of, array["node"].values.tolist())))
    array = array if "chain" in array.dims else array.expand_dims("chain")
    if array.ndim != 3:
        raise InputError(f"An array of plans has the dimensions chain, draw and node, not {', '.join(array.dims)}.")
    step = max(1, 2**22 // len(indices))  # plans to load at a time
    for chain, plans in enumerate(array.transpose("chain", ..., "node")):
        for first in range(0, len(plans), step):
            for plan in plans[first : first + step].values:
                yield RawPlan(context.from_labels(plan, indices), chain=str(chain))


def _of_frame(frame: Any, context: ReadContext) -> Iterator[RawPlan]:
    """Read a table whose columns or whose index are the units' ids."""

    def fit(axis: Any) -> tuple[bool, bool]:
        """Return whether the axis holds the units' ids, and whether it is as long as the map has units."""
        matched = context.best_key(list(map(text_of, axis)))[1]
        return 2 * matched > context.graph.nodes and matched == len(axis), len(axis) == context.graph.nodes

    frame = frame.T if fit(frame.index) > fit(frame.columns) else frame
    is_numbered = type(frame.columns).__name__ == "RangeIndex"
    indices = None if is_numbered else context.indices_in(dict.fromkeys(frame.columns, 1))
    for plan in frame.to_numpy():
        yield RawPlan(context.from_labels(plan, indices))
