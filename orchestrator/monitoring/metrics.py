"""Turn a progress record into Prometheus metrics, and serve them over HTTP.

A *family* is one metric with all its labelled values. A *scraper* is a client that fetches the metrics repeatedly.
Each label has a bounded set of values, so a long run does not keep adding series.
"""

import errno
import itertools
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer
from socketserver import TCPServer
from typing import Any, Self, get_args

from prometheus_client import CollectorRegistry, Metric, MetricsHandler

from cyclewalk.core.draws import OUTCOMES, move_counter
from cyclewalk.core.errors import InputError
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.orchestrator.monitoring.advice import NEXT_STEPS, worst_marginal
from cyclewalk.orchestrator.monitoring.progress import (
    QUANTILES,
    ChainState,
    Diagnostics,
    Marginal,
    Progress,
    RunState,
    Trend,
    Verdict,
)
from cyclewalk.orchestrator.monitoring.wording import chains_with_few_trips
from cyclewalk.orchestrator.settings.run import MetricsOptions

Labels = dict[str, str]
Samples = Iterable[tuple[Labels, float | None]]
Family = tuple[str, str, Samples]  # name, help and samples; a name that ends in _total is a counter's

# These two tables map a metric's name to (field, help). The fields are of `Marginal`, and then of `Diagnostics`.
_BY_MARGINAL = {
    "rhat": ("rhat", "Rank-normalised split R-hat."),
    "gelman_rubin": ("gelman_rubin", "Gelman-Rubin statistic of the raw values."),
    "ess_bulk": ("ess_bulk", "Bulk effective sample size."),
    "ess_tail": ("ess_tail", "Tail effective sample size."),
    "tv": ("tv_max", "Largest total variation between two chains."),
    "tv_mean": ("tv_mean", "Mean total variation between two chains."),
    "tv_floor": ("tv_floor", "Largest total variation to expect from sampling noise alone."),
    "tv_pooled": ("tv_pooled", "Largest total variation between two of the four pools of chains."),
    "tv_pooled_floor": ("tv_pooled_floor", "The same, to expect from sampling noise alone."),
    "steps_per_effective_sample": ("steps_per_effective_sample", "Steps taken for each effective sample."),
    "marginal_mean": ("mean", "Mean of the marginal."),
    "marginal_mcse": ("mcse", "Monte Carlo standard error of the mean."),
    "marginal_constant": ("constant", "1 if the marginal is constant, and so left out of the stop rule."),
}
_OVER_MARGINALS = {
    "rhat_max": ("rhat_max", "Worst R-hat of all marginals."),
    "gelman_rubin_max": ("gelman_rubin_max", "Worst Gelman-Rubin statistic of all marginals."),
    "tv_max": ("tv_max", "Worst pairwise total variation of all marginals."),
    "tv_floor_max": ("tv_floor", "Largest noise floor of all marginals."),
    "tv_pooled_max": ("tv_pooled", "Worst total variation between pools, of all marginals."),
    "tv_pooled_floor_max": ("tv_pooled_floor", "Largest noise floor between pools, of all marginals."),
    "tv_apart_max": ("tv_apart", "Worst total variation of one chain from the rest, if more than noise; else 0."),
    "ess_min": ("ess_min", "Least bulk or tail effective sample size of all marginals."),
    "diagnostics_first_draw": ("first_draw", "Early draws of each chain that the diagnostics leave out."),
    "diagnostics_draws": ("draws", "Draws of each chain when the diagnostics were taken."),
    "diagnostics_stride": ("stride", "The diagnostics use one draw in this many."),
}
_RUN_INFO_SETTINGS = (
    *("districts", "pop_dev", "gamma", "iso_weight", "county_weight", "pop_weight", "cut_edge_weight", "split_weight"),
    *("seed", "warmup", "thin", "inner_steps", "recom_frac"),
)
# When a run ends, the server does not wait for a client whose last request is older than this.
_SCRAPER_SECONDS = 120.0
_MOST_SCRAPERS = 64


def metrics(progress: Progress) -> Iterator[Metric]:
    """Yield every metric family that has a value. What is not yet known is absent, never 0 or NaN."""
    run = {"run": run_label(progress.name)}
    families = [*_run_families(progress), *_chain_families(progress)]
    families += [*_proposal_families(progress), *_tempering_families(progress), *_search_families(progress)]
    if progress.diagnostics is not None:
        families += _diagnostic_families(progress.diagnostics, progress)
    for name, description, samples in families:
        name = f"cyclewalk_{name}"
        metric = Metric(name.removesuffix("_total"), description, "counter" if name.endswith("_total") else "gauge")
        for labels, value in samples:
            if value is not None:
                metric.add_sample(name, run | labels, float(value))
        if metric.samples:
            yield metric


def run_label(name: str) -> str:
    """Return the last part of a run's path, with any character that UTF-8 cannot encode replaced."""
    return name.rstrip("/").rpartition("/")[2].encode(errors="replace").decode() or "run"


def _run_families(progress: Progress) -> Iterator[Family]:
    settings = {key: str(progress.settings[key]) for key in _RUN_INFO_SETTINGS if key in progress.settings}
    next_steps = [({"step": step, "text": text}, step == progress.next_step) for step, text in NEXT_STEPS.items()]
    phases = [state for state in get_args(RunState) if state != "lost"]  # a lost run serves no metrics
    yield "run_info", "The run's main settings.", [(settings | {"chains": str(len(progress.chains))}, 1)]
    yield "run_phase", "1 for the run's present phase.", _one_hot("phase", phases, progress.state)
    yield "run_verdict", "1 for the run's verdict.", _one_hot("verdict", get_args(Verdict), progress.verdict)
    yield "rhat_trend", "1 for the trend of the worst R-hat.", _one_hot("trend", get_args(Trend), progress.trend)
    yield "next_step", "1 for what to do next.", next_steps
    for name, description, value in (
        ("converged", "1 once the run has ended converged.", progress.converged),
        ("run_active", "1 until the run has ended, in whatever way.", progress.live),
        ("rhat_threshold", "Largest R-hat of a converged run.", progress.thresholds.max_rhat),
        ("tv_threshold", "Largest total variation of a converged run.", progress.thresholds.max_tv),
        ("ess_threshold", "Least effective sample size of a converged run.", progress.thresholds.min_ess),
        ("run_draws", "Draws that every chain has.", progress.draws),
        ("run_expected_draws", "Draws a chain expected at the end.", progress.expected_draws),
        ("run_elapsed_seconds", "Time spent, over all resumes.", progress.elapsed_seconds),
        ("run_remaining_seconds", "Estimated time left.", progress.remaining_seconds),
        ("run_updated_timestamp_seconds", "When the coordinator last published.", progress.updated),
        ("store_errors_total", "Store operations that failed.", progress.store_errors),
    ):
        yield name, description, [({}, value)]


def _chain_families(progress: Progress) -> Iterator[Family]:
    def counts(counter: str, default: int | None = 0, **labels: str) -> Samples:
        return _by_chain([chain.counters.get(counter, default) for chain in progress.chains], **labels)

    yield "steps_total", "Steps taken, warm-up included.", counts("steps")
    yield "proposals_accepted_total", "Steps that changed the plan for good.", counts("accepted")
    yield "blocks_total", "Blocks of steps tried between two counts of spanning trees.", counts("blocks")
    yield "blocks_kept_total", "Blocks that were kept.", counts("blocks_kept")
    for counter, description in (
        ("excursions", "Steps that passed through illegal plans."),
        ("excursion_moves", "Moves of the plan on excursions, after the first of each."),
        ("excursions_undone", "Excursions that did not end in time, and were undone."),
    ):
        yield f"{counter}_total", description, counts(counter)
    rejected = [sample for reason in OUTCOMES if reason != "accepted" for sample in counts(reason, reason=reason)]
    yield "proposals_rejected_total", "Steps that left the plan as it was, by reason.", rejected
    for count, description in (("steps", "Steps with each move."), ("accepted", "Changes of plan by each move.")):
        by_move = [sample for move in MOVES for sample in counts(move_counter(move, count), default=None, move=move)]
        yield f"move_{count}_total", description, by_move
    for name, field, description in (
        ("draws_total", "draws", "Draws taken."),
        ("saved_draws", "saved_draws", "Draws committed to the store."),
        ("restarts_total", "restarts", "Restarts from a checkpoint."),
        ("checkpoint_timestamp_seconds", "checkpoint_time", "When the last checkpoint was committed."),
    ):
        yield name, description, _by_chain([getattr(chain, field) for chain in progress.chains])
    states = [
        _by_chain([chain.state == state for chain in progress.chains], state=state) for state in get_args(ChainState)
    ]
    yield "chain_state", "1 for the chain's present state.", itertools.chain(*states)


def _proposal_families(progress: Progress) -> Iterator[Family]:
    for field, description in (("proposed", "Moves proposed"), ("accepted", "Moves accepted")):
        by_bin = [
            ({"measure": measure, "size": f"{edge:.10g}"}, count)
            for measure, bins in progress.proposals.items()
            for edge, proposed, count in zip(bins.lower_edges, bins.proposed, getattr(bins, field), strict=True)
            if proposed
        ]
        yield f"moves_{field}_total", f"{description} after warm-up, by the lower edge of a bin of their size.", by_bin


def _tempering_families(progress: Progress) -> Iterator[Family]:
    """Yield the tempering metrics, each labelled by rung or by chain, never by both."""
    if progress.tempering is None:
        return
    for name, field, description in (
        ("rung_gamma", "gamma", "Gamma of the rung, the median over chains. Rung 1 is the easiest."),
        ("rung_iso_weight", "iso_weight", "Isoperimetric weight of the rung, the median over chains."),
        ("rung_energy_scale", "energy_scale", "Scale of the rung's other energies, the median over chains."),
        ("rung_swap_ratio", "swap_rates", "Share of swaps with the next rung that were accepted, over all chains."),
    ):
        values = enumerate(getattr(progress.tempering, field), start=1)
        yield name, description, [({"rung": str(rung)}, value) for rung, value in values]
    few_trips, warmup = set(chains_with_few_trips(progress)), progress.settings["warmup"]
    trips, least_swaps, too_few = [], [], []
    for index, chain in enumerate(progress.chains):
        if chain.ladder is not None:
            labels = {"chain": str(index)}
            # The count restarts when warm-up ends, and a Prometheus counter must never fall.
            trips.append((labels, chain.ladder.round_trips if chain.steps > warmup else 0))
            least_swaps.append((labels, chain.ladder.least_swap_rate))
            too_few.append((labels, index in few_trips))
    yield "round_trips_total", "Trips of a plan from the target to the easiest rung and back, after warm-up.", trips
    yield "chain_swap_ratio_min", "Share of swaps accepted at the worst gap of the chain's ladder.", least_swaps
    yield "chain_few_round_trips", "1 if the chain has had time for round trips and has made too few.", too_few


def _search_families(progress: Progress) -> Iterator[Family]:
    if progress.search is not None and (kept := progress.search.kept):
        best = [({"goal": one.goal}, value) for one, value in zip(progress.search.goals, kept[0].values, strict=True)]
        yield "search_best", "A search's best plan so far: its score for each goal.", best


def _diagnostic_families(diagnostics: Diagnostics, progress: Progress) -> Iterator[Family]:
    for name, (field, description) in _OVER_MARGINALS.items():
        yield name, description, [({}, getattr(diagnostics, field))]
    marginals = [(_marginal_labels(marginal), marginal) for marginal in diagnostics.marginals]
    for name, (field, description) in _BY_MARGINAL.items():
        yield name, description, [(labels, getattr(marginal, field)) for labels, marginal in marginals]
    percentiles = [
        (labels | {"percentile": f"{100 * level:.0f}"}, value)
        for labels, marginal in marginals
        for level, value in zip(QUANTILES, marginal.quantiles, strict=True)
    ]
    yield "marginal_value", "Percentiles of the marginal.", percentiles
    worst, chains = worst_marginal(diagnostics, progress.thresholds), range(len(progress.chains))
    is_worst = [(labels, marginal is worst) for labels, marginal in marginals]
    yield "marginal_worst", "1 for the marginal that is furthest from the stop rule.", is_worst
    outlier = worst.outlying_chain if worst is not None and not progress.converged else None
    outlying = _by_chain(chain == outlier for chain in chains)
    yield "chain_outlying", "1 if the chain stands apart from the others on the worst marginal.", outlying
    frozen = _by_chain(chain in diagnostics.frozen_chains for chain in chains)
    yield "chain_frozen", "1 if no recorded quantity changed over the later half of the chain's draws.", frozen


def _by_chain(values: Iterable[float | None], **labels: str) -> Samples:
    return [({"chain": str(chain)} | labels, value) for chain, value in enumerate(values)]


def _marginal_labels(marginal: Marginal) -> Labels:
    return {"observable": marginal.observable, "rank": str(marginal.rank or 0)}


def _one_hot(label: str, choices: Iterable[str], chosen: str) -> Samples:
    return [({label: choice}, choice == chosen) for choice in choices]


class MetricsServer:
    """Serves the last record that each run published. With no port in its options it does nothing."""

    def __init__(self, options: MetricsOptions) -> None:
        self._options = options
        self._server: _Server | None = None
        self._records: dict[str, Progress] = {}  # by run; replaced whole, since the server's threads read it
        self._publishing = threading.Lock()
        self._scraped = threading.Condition()
        # For each (address, user agent): when it last scraped, and the records it was served. The oldest comes first.
        self._scrapers: dict[tuple[str, str], tuple[float, dict[str, Progress]]] = {}
        self.url: str | None = None

    def __enter__(self) -> Self:
        host, port = self._options.metrics_host, self._options.metrics_port
        if port is None:
            return self
        try:
            self._server = _Server(host, port, self._handler())
        except (OSError, UnicodeError) as error:
            raise InputError(_bind_error_message(host, port, error)) from None
        url_host = f"[{host}]" if ":" in host else host  # an IPv6 address goes in brackets
        self.url = f"http://{url_host}:{self._server.server_address[1]}/metrics"
        threading.Thread(target=self._server.serve_forever, kwargs={"poll_interval": 0.2}, daemon=True).start()
        return self

    def __exit__(self, *ending: object) -> None:
        if self._server is not None:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    def publish(self, progress: Progress) -> None:
        with self._publishing:
            self._records = self._records | {progress.name: progress}

    def linger(self) -> None:
        """Wait until there is a recent scraper and every such scraper has the final values, or until time is up."""
        if self._server is None:
            return
        # The run is over and stored, so Ctrl-C here only means "do not wait".
        with suppress(KeyboardInterrupt), self._scraped:
            self._scraped.wait_for(self._all_have_seen_the_end, self._options.metrics_linger)

    @contextmanager
    def lingering_on_failure(self) -> Iterator[None]:
        """Linger if the block fails, so that the failure is scraped. Bad input is reported at once."""
        try:
            yield
        except InputError:
            raise
        except Exception:
            self.linger()
            raise

    def collect(self) -> Iterable[Metric]:
        """Return the metrics of all the runs, merged by name. prometheus_client calls this for each scrape."""
        families: dict[str, Metric] = {}
        for metric in itertools.chain.from_iterable(map(metrics, self._records.values())):
            if families.setdefault(metric.name, metric) is not metric:
                families[metric.name].samples += metric.samples
        return families.values()

    def _all_have_seen_the_end(self) -> bool:
        since = time.monotonic() - _SCRAPER_SECONDS
        up_to_date = [records == self._records for when, records in self._scrapers.values() if when > since]
        has_ended = bool(self._records) and not any(progress.live for progress in self._records.values())
        return has_ended and bool(up_to_date) and all(up_to_date)

    def _record_scrape(self, scraper: tuple[str, str], records: dict[str, Progress]) -> None:
        with self._scraped:
            self._scrapers.pop(scraper, None)
            self._scrapers[scraper] = (time.monotonic(), records)
            if len(self._scrapers) > _MOST_SCRAPERS:
                del self._scrapers[next(iter(self._scrapers))]
            self._scraped.notify_all()

    def _handler(self) -> type[MetricsHandler]:
        endpoint = self

        class Handler(MetricsHandler):
            registry = CollectorRegistry()
            timeout = 30  # seconds until a silent connection is dropped

            def do_GET(self) -> None:
                served = endpoint._records
                super().do_GET()
                endpoint._record_scrape((self.client_address[0], self.headers.get("User-Agent", "")), served)

        Handler.registry.register(self)
        return Handler


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, handler: type[MetricsHandler]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), handler)

    def server_bind(self) -> None:
        # Skip HTTPServer's version, which also looks the host's name up in DNS.
        TCPServer.server_bind(self)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Ignore a scraper that hangs up. Its traceback would garble the live view."""


def _bind_error_message(host: str, port: int, error: Exception) -> str:
    if getattr(error, "errno", None) == errno.EADDRINUSE:
        return (
            f"Port {port} on {host} is in use, so metrics cannot be served there. "
            "Choose another --metrics-port, or 0 for any free one."
        )
    return (
        f"Metrics cannot be served on {host}, port {port}: {getattr(error, 'strerror', None) or error}. "
        "Check --metrics-host, which must be an address of this machine, and --metrics-port."
    )
