"""The Ray actor, which owns one chain at a time.

The coordinator calls `direct` to give orders and collect reports. Sampling runs on a thread of its own, so it goes on
between those calls.
"""

import threading
import traceback
from functools import cached_property
from typing import Any

from cyclewalk.chain_actor.messages import Job, Order, Reply, Report, Turn
from cyclewalk.chain_actor.store.manifest import Manifest, read_graph
from cyclewalk.chain_actor.store.reader import DrawReader, open_files
from cyclewalk.chain_actor.tasks import DrawSource, Task, check_node
from cyclewalk.core.errors import CyclewalkError
from cyclewalk.core.graph import Graph


class ChainActor:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._files = open_files(job.location, job.store_retry_seconds)
        self._loaded: tuple[Manifest, Graph] | None = None
        self._order = Order(turn=None, commit_seconds=0.0, wait_seconds=0.0)
        self._current: Report | None = None  # of the turn that is under way
        self._ended: list[Report] = []  # of the turns that have ended since the last reply
        self._kernel_loaded = self._closed = False
        self._changed = threading.Condition()
        threading.Thread(target=self._serve, name="chain", daemon=True).start()

    def direct(self, order: Order) -> Reply:
        """Take a new order, wait until a turn ends or `order.wait_seconds` pass, and report on the chains."""
        with self._changed:
            self._order = order
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._ended or self._closed, order.wait_seconds)
            reports, self._ended = self._ended, []
            if self._current is not None:
                reports.append(self._current)
        return Reply(reports, self._files.new_errors())

    def summarise(self, task: Task, chains: range) -> Any:
        """Run a task on the stored draws of these chains for the coordinator, while this actor goes on sampling."""
        reader = self._reader
        return task(DrawSource(reader.values, reader.plans), chains)

    @cached_property
    def _reader(self) -> DrawReader:
        return DrawReader(self._files, Manifest.read(self._files))

    def close(self) -> None:
        """Stop the sampling thread soon, with no final commit. Under Ray the process is killed instead."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _serve(self) -> None:
        """Run each new turn that an order brings, until closed. This is the sampling thread."""
        last_turn: Turn | None = None
        while True:
            with self._changed:
                while not self._closed and self._order.turn in (None, last_turn):
                    self._changed.wait()
                if self._closed or (turn := self._order.turn) is None:
                    return
                last_turn, self._current = turn, Report(turn, "starting")
            try:
                final_report = self._run_turn(turn)
            except CyclewalkError as error:
                final_report = Report(turn, "failed", refusal=error)
            except MemoryError:
                cause = f"Chain {turn.chain} ran out of memory. Run fewer chains at once (--cpus), or allow it more."
                final_report = Report(turn, "failed", refusal=CyclewalkError(cause))
            except BaseException:
                final_report = Report(turn, "failed", crash=traceback.format_exc().strip())
            with self._changed:
                self._current = None
                self._ended.append(final_report)
                self._changed.notify_all()

    def _run_turn(self, turn: Turn) -> Report:
        """Restore the turn's chain, sample until another order comes or it has enough draws, and commit it."""
        from cyclewalk.chain_actor.running_chain import OwnedChain  # the driver imports this module, and needs no Numba

        def report_search(fraction: float) -> None:
            self._check_open()
            self._current = Report(turn, "starting", searched=fraction)

        job = self._job
        chain = OwnedChain(self._files, *self._load(), job.session, turn, report_search, job.new_chain)
        if not self._kernel_loaded:
            # The coordinator sets a turn's length from this time. The first restore also loads the kernel, so omit it.
            self._kernel_loaded, chain.restore_seconds = True, 0.0
        draw_limit = min(job.max_draws, turn.until or job.max_draws)
        while self._order.turn == turn and chain.draws < draw_limit:
            self._check_open()
            self._current = chain.report("running")
            chain.advance(draw_limit, self._order.commit_seconds, self._job.threads)
        chain.commit()
        return chain.report("released")

    def _check_open(self) -> None:
        if self._closed:
            raise CyclewalkError("The actor was closed.")

    def _load(self) -> tuple[Manifest, Graph]:
        """Read the manifest and graph from the store. A new run does so too, so that it samples as a resume would."""
        if self._loaded is None:
            check_node(self._files, self._job)
            manifest = Manifest.read(self._files)
            self._loaded = manifest, read_graph(self._files, manifest.graph, manifest.sampled_columns)
        return self._loaded
