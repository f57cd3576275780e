"""The code behind `Run.table`, `Run.figures` and a `Run`'s display in a notebook."""

import html
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.measuring import Measurer
from cyclewalk.orchestrator.analysis.runs import ensemble_of, open_ensemble, origin_of
from cyclewalk.orchestrator.exports.formats import district_columns
from cyclewalk.orchestrator.exports.source import ExportSource
from cyclewalk.orchestrator.report.output import report

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


def warn_unless_converged(ensemble: Ensemble, depth: int = 3) -> None:
    """Give the ensemble's warning, if it has one. `depth` is the `stacklevel` of the user's own call."""
    if ensemble.warning:
        warnings.warn(ensemble.warning, RuntimeWarning, depth)


def table(
    path: str, match: Any, chain: int | Sequence[int] | None, every: int, scoring: Mapping[str, Any]
) -> "pandas.DataFrame":
    import pandas

    ensemble = open_ensemble(path).narrowed(chain, every)
    measurer = Measurer(ensemble, scoring)
    source = ExportSource(measurer, None if match is None else measurer.read_plan(match))
    labels: NDArray[Any] = np.arange(measurer.districts)
    if source.match:
        labels = source.numbers() if source.has_numeric_labels else np.array(source.match.labels, object)
    warn_unless_converged(ensemble, depth=4)
    return pandas.concat(map(pandas.DataFrame, district_columns(source, labels)), ignore_index=True)


class Figures(Mapping[str, "Figure"]):
    """A report's figures, by the names of their files. Each is drawn when it is first asked for."""

    def __init__(self, path: str, plan: Any, scoring: Mapping[str, Any]) -> None:
        from cyclewalk.orchestrator.report.figures.listing import list_figures

        self._analysis = report(open_ensemble(path), plans=plan, additions=scoring)
        warn_unless_converged(self._analysis.measurer.ensemble, depth=4)
        self._items = {item.name: item for item in list_figures(self._analysis)}
        self._drawn: dict[str, Figure] = {}
        self.captions = {name: item.caption for name, item in self._items.items()}

    def __getitem__(self, name: str) -> "Figure":
        from cyclewalk.orchestrator.report.figures.canvas import drawn

        if name not in self._drawn:
            self._drawn[name] = drawn(self._items[name], self._analysis)
        return self._drawn[name]

    def __contains__(self, name: object) -> bool:
        return name in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return f"<Figures: {', '.join(self)}>"


def as_html(path: str, marginals: "pandas.DataFrame") -> str:
    """Show a run in a notebook, from its progress record alone, so that no draw is read."""
    origin = origin_of(RunStore(path))
    ensemble = ensemble_of(origin)
    run_warnings = origin.progress.warnings if origin.progress else ()
    lines = [ensemble.extent + "." if ensemble.size else "No draws yet.", origin.why_unreliable, *run_warnings]
    heading = f"<b>{html.escape(origin.label)}</b>: {html.escape(origin.name)}"
    paragraphs = [" ".join(filter(None, lines)), " ".join(origin.statement(ensemble))]
    worst = marginals.groupby("observable", sort=False).agg(
        **{"lowest mean": ("mean", "min"), "highest mean": ("mean", "max"), "worst R-hat": ("rhat", "max")},
        **{"worst TV": ("tv_tested", "max"), "least bulk ESS": ("ess_bulk", "min")},
    )
    shown = worst.to_html(float_format=lambda value: f"{value:,.{3 if abs(value) < 100 else 0}f}", index_names=False)
    body = "".join(f"<p>{html.escape(text)}</p>" for text in paragraphs)
    return f"<div><p>{heading}</p>{body}{shown if len(worst) else ''}</div>"
