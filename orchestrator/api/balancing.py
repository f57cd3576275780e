"""`cyclewalk.balance`: move census blocks until a plan's districts have equal populations."""

import os
import warnings
from typing import TYPE_CHECKING, Any

from cyclewalk.orchestrator.api.runs import path_of
from cyclewalk.orchestrator.balance import balancing
from cyclewalk.orchestrator.balance.outcome import NOT_A_DRAW

if TYPE_CHECKING:
    import pandas


def balance(
    blocks: Any,
    plan: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    people: int = 1,
    unit_col: str | None = None,
    chain: int | None = None,
    draw: int | None = None,
    overwrite: bool = False,
    **options: Any,
) -> "pandas.Series":
    """Do what `cyclewalk balance` does, and return each block's district, indexed by the blocks' ids.

    `blocks` is any map that `run` takes. `plan` is one plan, as for `report`, or a run. `options` are the command's
    other flags, with underscores. The result is a plan for `score` and the other functions, but is not an exact draw.

    Its `attrs["balance"]` holds what `--json` prints. If the goal was not reached, it is the closest plan that was
    found, and a `RuntimeWarning` says how close. Each caution is given as one too.
    """
    import pandas

    choices: dict[str, Any] = {"people": people, "unit_col": unit_col, "chain": chain, "draw": draw}
    result = balancing.balance(blocks, path_of(plan), out, overwrite=overwrite, options=options, **choices)
    for caution in (*result.record.cautions, result.record.shortcoming):
        # Every changed plan has the caution NOT_A_DRAW, so that one is not worth a warning.
        if caution and caution != NOT_A_DRAW:
            warnings.warn(caution, RuntimeWarning, stacklevel=2)
    ids = pandas.Index(result.graph.ids, name=result.graph.provenance.get("id_col"))
    districts = pandas.Series(result.plan.unit_labels, ids, name="District")
    districts.attrs["balance"] = result.record.model_dump(mode="json")
    return districts
