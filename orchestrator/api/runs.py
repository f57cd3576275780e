"""Starting, continuing and reading runs and searches from Python."""

import atexit
import os
import secrets
import shutil
import signal
import tempfile
import warnings
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from cyclewalk.chain_actor.store.creation import copy_store
from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.errors import InputError, plural
from cyclewalk.core.settings import only_given
from cyclewalk.orchestrator.api.graphs import to_networkx
from cyclewalk.orchestrator.monitoring.progress import QUANTILES
from cyclewalk.orchestrator.settings.config import RunConfig, load_config
from cyclewalk.orchestrator.settings.groups import all_settings, with_keywords
from cyclewalk.orchestrator.settings.search import SearchOptions, load_search
from cyclewalk.orchestrator.settings.typed import RunSettings, SessionSettings
from cyclewalk.orchestrator.settings.validation import refuse_unknown

if TYPE_CHECKING:
    import networkx
    import pandas
    import xarray

    from cyclewalk.orchestrator.api.views import Figures
    from cyclewalk.orchestrator.coordinator.driver import Outcome


def unsaved_location() -> str:
    """Choose a place for the store of a run with no `out`.

    It is deleted only when Python exits, because arrays that were taken from the `Run` are read lazily.
    """
    return str(Path(_directory(os.getpid()), secrets.token_hex(4), "unsaved.zarr"))


def delete_unsaved() -> None:
    shutil.rmtree(_directory(os.getpid()), ignore_errors=True)


@cache
def _directory(process: int) -> str:
    """Make a temporary directory, once for each process id, so that a fork never deletes its parent's directory."""
    directory = tempfile.mkdtemp(prefix="cyclewalk-")
    atexit.register(lambda: delete_unsaved() if os.getpid() == process else None)
    return directory


class Run:
    """A stored run, as it was when opened. `run`, `resume` and `open_run` return one.

    Its attributes `state`, `verdict`, `converged`, `rhat_max`, `tv_max`, `tv_pooled`, `tv_tested` and `ess_min` are as
    in `cyclewalk status --json`. `path` is where it lies, and it has `chains` chains of `draws` draws. `first_draw` is
    0 unless warm-up proved too short, and the verdict leaves out the draws before it.

    Chains, draws and districts count from 0, and `rank` from 1. `posterior` and `plans` show only the draws that
    have been published, so open a run again once it has stopped.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        from cyclewalk.orchestrator.analysis.runs import origin_of

        self._store = store = RunStore(path)
        self._progress = progress = origin_of(store).status(os.fspath(path))
        self.path: str = os.fspath(path)
        self.state: str = progress.state
        self.verdict: str = progress.verdict
        self.converged: bool = progress.converged
        self.chains: int = store.chains
        self.draws: int = store.draws
        self.rhat_max: float | None = progress.rhat_max
        self.tv_max: float | None = progress.tv_max
        self.tv_pooled: float | None = progress.tv_pooled
        self.tv_tested: float | None = progress.tv_tested
        self.ess_min: float | None = progress.ess_min
        diagnostics = progress.final_diagnostics
        self.first_draw: int = diagnostics.first_draw if diagnostics else 0

    def __repr__(self) -> str:
        if self._progress.search is not None:
            return f"<cyclewalk.Run {self.path!r}: a search, {self.state}, {plural(self.draws, 'plan')} kept>"
        standing = self.verdict if self.state == "finished" else self.state
        return f"<cyclewalk.Run {self.path!r}: {standing}, {plural(self.chains, 'chain')} of {self.draws:,} draws>"

    def _repr_html_(self) -> str:
        from cyclewalk.orchestrator.api.views import as_html

        return as_html(self.path, self.marginals())

    @property
    def settings(self) -> dict[str, Any]:
        """Flat, as `run` takes them, with the seed, warm-up and thinning that were used."""
        stored = {key: value for group in self._store.settings.values() for key, value in group.items()}
        # A search or an import has a `source`, and uses only some of the settings in `spec`.
        return stored | (self._progress.settings if self._store.manifest.source else self._store.spec.model_dump())

    @property
    def audit(self) -> dict[str, Any] | None:
        """What `import` found in the plans, as in `details.audit` of `status --json`. None for any other run."""
        source = self._store.manifest.source
        return source.details.get("audit") if source else None

    @cached_property
    def posterior(self) -> "xarray.Dataset":
        """The recorded quantities from `first_draw` on, read lazily. ArviZ takes this as it is."""
        return self._from_first_draw("posterior")

    @cached_property
    def plans(self) -> "xarray.DataArray":
        """Districts by (chain, draw, node) from `first_draw` on, read lazily."""
        return self._from_first_draw("plans")["assignment"]

    def plan(self, chain: int, draw: int) -> dict[str, int]:
        """One plan, from unit id to district. A negative `draw` counts from the end."""
        assignment = self._store.plan(chain, draw + self.draws if -self.draws <= draw < 0 else draw)
        return dict(zip(self._ids, assignment.tolist(), strict=True))

    def marginals(self) -> "pandas.DataFrame":
        """A row for each rank of each observable: its mean, Monte Carlo error, quantiles and diagnostics."""
        import pandas

        diagnostics = self._progress.diagnostics
        statistics = ["mean", "mcse", "sd", "rhat", "tv_max", "ess_bulk", "ess_tail"]
        rows = [
            (row.observable, row.rank, *(getattr(row, name) for name in statistics), *row.quantiles, row.tv_tested)
            for row in (diagnostics.marginals if diagnostics else ())
        ]
        numbers = [*statistics, *(f"q{round(100 * share)}" for share in QUANTILES), "tv_tested"]
        table = pandas.DataFrame(rows, columns=["observable", "rank", *numbers])
        return table.astype({"rank": "Int64"} | dict.fromkeys(numbers, "float64"))

    def table(
        self, *, match: Any = None, chain: int | list[int] | None = None, every: int = 1, **scoring: Any
    ) -> "pandas.DataFrame":
        """A row for each chain, draw and district, with every score. The keywords are those of `export`.

        With `match`, districts have that plan's numbers.
        """
        from cyclewalk.orchestrator.api.views import table

        return table(self.path, match, chain, every, scoring)

    def figures(self, plan: Any = None, **scoring: Any) -> "Figures":
        """The report's figures as Matplotlib objects, by name. The arguments are those of `report`.

        Each is drawn when first used. The mapping's `captions` has their captions.
        """
        from cyclewalk.orchestrator.api.views import Figures

        return Figures(self.path, plan, scoring)

    def graph(self) -> "networkx.Graph":
        """The graph that was sampled, with all its columns."""
        return to_networkx(self._store.graph())

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> "Run":
        """Copy the run to a directory or a bucket, as an ordinary store that can be resumed, and open the copy."""
        copy_store(RunStore(self.path), path, overwrite)
        return Run(path)

    @cached_property
    def _ids(self) -> tuple[str, ...]:
        return self._store.graph().ids

    def _from_first_draw(self, group: str) -> "xarray.Dataset":
        return self._store.open_group(group).isel(draw=slice(self.first_draw, None))


@with_keywords
def run(graph: Any, *, quiet: bool = False, **settings: Unpack[RunSettings]) -> Run:
    """Sample plans, as `cyclewalk run` does, and return a `Run`.

    `graph` is a NetworkX or GerryChain graph, a GeoDataFrame, or the path of a map or of a TOML configuration. The
    keywords are the command's flags, with underscores; `districts` or `like` is required.

    With no `out` it samples on threads, starts no Ray, and takes the same draws. The run then lasts until Python
    exits, unless you `save` it. With an `out` it survives a crash; and if your program has called `ray.init`, it
    uses that Ray and leaves it running.

    A run that reaches its limit, is stuck, or is stopped with Ctrl-C is returned too, with a `RuntimeWarning`.
    On SIGTERM or SIGHUP it saves its chains, and then passes the signal on, which as a rule ends the program.
    """
    unsaved = unsaved_location()
    config = load_config(graph, settings, out=unsaved)
    return _opened_run(config.run.out, _start(config, goals=None, unsaved=unsaved, quiet=quiet))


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
    return _opened_run(config.run.out, _start(config, options, unsaved, quiet))


def _start(config: RunConfig, goals: SearchOptions | None, unsaved: str, quiet: bool) -> "Outcome":
    """Start a run or, with `goals`, a search. If `out` is the temporary path `unsaved`, use threads and not Ray."""
    threads = config.run.out == unsaved
    if threads and config.run.address is not None:
        noun = "run" if goals is None else "search"
        raise InputError(f"A {noun} on a cluster (address) needs an out that every node can reach.")
    graph = config.load_graph()

    from cyclewalk.orchestrator.coordinator.launch import start_run, start_search

    if goals is None:
        return start_run(graph, config, quiet=quiet, threads=threads)
    return start_search(graph, config, goals, quiet=quiet, threads=threads)


@with_keywords
def resume(path: str | os.PathLike[str], *, quiet: bool = False, **settings: Unpack[SessionSettings]) -> Run:
    """Continue a stopped run, or extend it with `steps`. The keywords are the flags of `cyclewalk resume`."""
    from cyclewalk.orchestrator.coordinator.launch import resume_run

    changes = only_given(settings)
    refuse_unknown(changes, all_settings())
    return _opened_run(path, resume_run(path, changes, quiet=quiet))


def open_run(path: str | os.PathLike[str]) -> Run:
    """Read a run, finished or not, from a directory or a bucket. Starts no Ray."""
    return Run(path)


def path_of(given: Any) -> Any:
    """Return a `Run`'s path, and anything else as it is."""
    return given.path if isinstance(given, Run) else given


def _opened_run(path: str | os.PathLike[str], outcome: "Outcome") -> Run:
    """Pass on the signal that ended a run, if any. Then open the run, and warn if it fell short."""
    if outcome.ending_signal is not None:
        if signal.getsignal(outcome.ending_signal) == signal.SIG_DFL:
            delete_unsaved()  # the signal will end the process without calling its exit handlers
        signal.raise_signal(outcome.ending_signal)
    opened, ending = Run(path), outcome.state
    # The command line reports these endings by its exit code. Python callers get a warning instead.
    reasons = {"limit": "reached its limit", "stuck": "is stuck", "interrupted": "was interrupted"}
    if outcome.progress.search is not None:
        if ending in reasons:
            unmet = "".join(f" It has not met the goal {goal!r}." for goal in outcome.progress.search.unmet)
            why = unmet or f" It {reasons[ending]} before it had stopped improving."
            message = f"The search at {opened.path} may have better plans to find.{why}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
    elif ending in reasons:
        message = f"The run at {opened.path} {reasons[ending]}, and has not converged."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return opened
