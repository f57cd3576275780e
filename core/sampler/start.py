"""Where a chain begins: its random stream, its plan and its forests."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.core import feasibility
from cyclewalk.core.errors import InputError
from cyclewalk.core.sampler import walker
from cyclewalk.core.sampler.initial import PlanSearch, Progress
from cyclewalk.core.sampler.legal_start import walk_to_legal_plan
from cyclewalk.core.sampler.model import Model
from cyclewalk.core.terms.evaluation import Evaluator


def first_state(model: Model, index: int, progress: Progress) -> dict[str, NDArray[Any]]:
    """A snapshot of chain `index` before its first step."""
    graph, spec = model.graph, model.spec
    first = index if spec.superchains is None else index % spec.superchains  # the chain whose plan this one takes
    rng = _stream(spec.seed, first)
    if spec.start_col is not None:
        plan = feasibility.start_plan(graph, spec)
    else:
        plan = walk_to_legal_plan(model, PlanSearch(model, rng).find(progress), rng, progress)
    for energy in spec.energies:
        if not np.isfinite(Evaluator(energy, graph, spec.districts)(plan)):
            raise InputError(f"The energy {energy.recorded_as} is infinite or undefined for a chain's first plan.")
    rng = rng if first == index else _stream(spec.seed, index)
    by_rung = [walker.first_snapshot(model, plan, rng) for _ in range(spec.rung_count)]
    return {**walker.join_rungs(by_rung), "swap_rng": walker.new_stream(rng)}


def _stream(seed: int | None, index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
