"""Scheduling, against simulated actors and a simulated clock."""

import pytest

from cyclewalk.chain_actor.messages import Reply, Report
from cyclewalk.chain_actor.store.commits import Commit
from cyclewalk.chain_actor.store.files import StoreUnavailable
from cyclewalk.orchestrator.coordinator.dispatcher import SILENT_SECONDS, ChainRecord, Dispatcher
from cyclewalk.orchestrator.settings.run import RunOptions


class Cluster:
    """Each half second, an actor with a CPU takes a step and a draw. Also stands in for the monitor."""

    switch_seconds = 0.0

    def __init__(self, chains, cpus, max_draws=10**9, most=None, **options):
        self.cpus, self.max_draws, self.now = cpus, max_draws, 1.0
        self.orders, self.turns, self.spawned = {}, {}, 0
        self.draws, self.saved = [0] * chains, [0] * chains
        self.doomed, self.mute, self.faults, self.said, self.states = set(), set(), {}, [], {}
        records = [ChainRecord.of(Commit(), 0) for _ in range(chains)]
        options = RunOptions(out="run", chains=chains, steps=1, **options)
        self.dispatcher = Dispatcher(
            self, records, max_draws, most or chains, options, self, self.said.append, lambda: self.now
        )

    def run(self, seconds):
        for _ in range(int(2 * seconds)):
            if self.dispatcher.failure is None:
                self.dispatcher.step(0.5)

    def spawn(self):
        self.spawned += 1
        return self.spawned

    def send(self, actor, order):
        self.orders[actor] = order

    def kill(self, actor):
        del self.orders[actor]
        self.turns.pop(actor, None)

    def replies(self, seconds):
        self.now += 0.5
        placed = [actor for actor in sorted(self.orders)[: self.cpus] if actor not in self.mute]
        return [(actor, "node lost" if actor in self.doomed else Reply(self.work(actor), 0)) for actor in placed]

    def work(self, actor):
        reports, held, wanted = [], self.turns.pop(actor, None), self.orders[actor].turn
        if held not in (None, wanted):
            reports.append(self.tell(held, "released"))
        if wanted is None:
            return reports
        if wanted != held:
            assert wanted.chain not in {turn.chain for turn in self.turns.values()}, "two actors hold one chain"
            self.draws[wanted.chain] = self.saved[wanted.chain]
        if wanted.chain in self.faults:
            return [*reports, Report(wanted, "failed", **self.faults[wanted.chain])]
        self.draws[wanted.chain] += 1
        if self.draws[wanted.chain] >= self.max_draws:
            return [*reports, self.tell(wanted, "released")]
        self.turns[actor] = wanted
        return [*reports, self.tell(wanted, "running")]

    def tell(self, turn, phase):
        draws = self.draws[turn.chain]
        if phase == "released" or draws % 5 == 0:
            self.saved[turn.chain] = draws
        saved = self.saved[turn.chain]
        return Report(
            turn,
            phase,
            counters={"steps": draws},
            saved_steps=saved,
            saved_draws=saved,
            switch_seconds=self.switch_seconds,
        )

    def report(self, chain, state=None, **_):
        self.states[chain] = state or self.states.get(chain)

    def store_error(self, count):
        pass


@pytest.mark.parametrize(("chains", "cpus"), [(3, 2), (4, 1), (64, 5)])
def test_chains_short_of_cpus_advance_evenly_waste_no_cpu_and_stay_as_demand(chains, cpus):
    cluster = Cluster(chains, cpus, checkpoint_seconds=5)
    cluster.run(1_000)
    assert max(cluster.draws) - min(cluster.draws) <= 25
    assert sum(cluster.draws) >= 1_998 * cpus
    assert cluster.spawned == len(cluster.orders) == chains


def test_waiting_chains_start_when_cpus_arrive_and_then_keep_their_actors():
    cluster = Cluster(6, cpus=0)
    cluster.run(10)
    assert cluster.dispatcher.starved_seconds == pytest.approx(10, abs=1)
    cluster.cpus = 2
    cluster.run(30)
    cluster.cpus = 6
    cluster.run(3)
    settled = dict(cluster.turns)
    cluster.run(100)
    assert len(settled) == 6
    assert cluster.turns == settled
    assert cluster.dispatcher.starved_seconds == 0


def test_finished_chains_free_their_cpus_and_withdraw_their_demand():
    cluster = Cluster(5, cpus=2, max_draws=40)
    while cluster.dispatcher.unfinished:
        before = cluster.dispatcher.unfinished
        cluster.run(0.5)
        assert len(cluster.orders) <= before
    cluster.run(0.5)
    assert (cluster.saved, cluster.orders) == ([40] * 5, {})
    assert set(cluster.states.values()) == {"done"}


def test_a_chain_that_is_slow_to_switch_gets_longer_turns_and_no_extra_checkpoints():
    cluster = Cluster(2, cpus=1)
    cluster.switch_seconds = 2.0
    cluster.run(60)
    assert cluster.draws[1] == 0
    assert cluster.orders[1].commit_seconds == 30
    cluster.run(30)
    assert cluster.draws[1] > 0


def test_cpus_caps_the_actors():
    cluster = Cluster(8, cpus=8, most=3)
    cluster.run(50)
    assert cluster.spawned == 3
    assert min(cluster.saved) > 0


def test_losses_are_forgiven_while_checkpoints_advance():
    cluster = Cluster(2, cpus=2, max_restarts=1)
    for _ in range(10):
        cluster.run(6)
        cluster.doomed.update(cluster.orders)
    cluster.run(6)
    assert cluster.dispatcher.failure is None
    assert [chain.restarts for chain in cluster.dispatcher.chains] == [10, 10]


def test_a_chain_that_keeps_crashing_ends_the_run_and_the_others_are_committed():
    cluster = Cluster(3, cpus=2, max_restarts=4)
    cluster.faults[2] = {"crash": "Traceback\nIndexError: planted"}
    cluster.run(60)
    assert "Chain 2 failed" in str(cluster.dispatcher.failure)
    assert "IndexError: planted" in str(cluster.dispatcher.failure)
    assert [chain.restarts for chain in cluster.dispatcher.chains] == [0, 0, 4]
    assert cluster.said[0] == "Chain 2 was lost, and restarts. It will repeat any unsaved steps. IndexError: planted"
    cluster.dispatcher.halt(10, lambda: None)
    assert (cluster.saved, cluster.orders) == (cluster.draws, {})


def test_a_refusal_is_not_retried():
    cluster, outage = Cluster(2, cpus=2), StoreUnavailable("down")
    cluster.faults[1] = {"refusal": outage}
    cluster.run(10)
    assert (cluster.dispatcher.failure, cluster.spawned) == (outage, 2)


def test_actors_that_never_start_end_the_run():
    cluster = Cluster(2, cpus=2)
    cluster.doomed = range(10**6)
    cluster.run(60)
    assert "keep failing to start" in str(cluster.dispatcher.failure)


def test_a_silent_actor_is_replaced_but_a_sleep_of_the_driver_blames_nobody():
    cluster = Cluster(2, cpus=2)
    cluster.run(5)
    cluster.mute, cluster.now = {1, 2}, cluster.now + 10 * SILENT_SECONDS
    cluster.run(1)
    cluster.mute = {1}
    assert cluster.spawned == 2
    cluster.run(SILENT_SECONDS + 5)
    assert [chain.restarts for chain in cluster.dispatcher.chains] == [1, 0]
    assert len(cluster.turns) == 2


def test_a_halt_does_not_wait_for_ever():
    cluster = Cluster(2, cpus=2)
    cluster.run(4)
    cluster.mute = {1}
    cluster.dispatcher.halt(5, lambda: None)
    assert cluster.orders == {}
    assert cluster.saved[1] == cluster.draws[1]


def test_idle_actors_are_kept_for_the_final_diagnostics_until_the_halt():
    cluster = Cluster(5, cpus=4, max_draws=10)
    cluster.dispatcher.actors_to_keep = 3
    cluster.run(60)
    assert (cluster.dispatcher.unfinished, len(cluster.orders)) == (0, 3)
    cluster.dispatcher.halt(5, lambda: None)
    assert cluster.orders == {}
