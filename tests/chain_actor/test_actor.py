"""The actor's class, with no Ray."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from cyclewalk.chain_actor import running_chain
from cyclewalk.chain_actor.actor import ChainActor
from cyclewalk.chain_actor.messages import Job, Order, Turn
from cyclewalk.chain_actor.store.commits import ChainLog
from cyclewalk.chain_actor.store.manifest import versions
from cyclewalk.core.chain import Chain
from tests.chain_actor.hand_run import HandRun


def new_actor(run, **changes):
    job = {"location": run.location, "session": 0, "session_token": run.session.token, "versions": versions()}
    return closing(ChainActor(Job(**job | changes, max_draws=3, store_retry_seconds=0)))


def take_turn(actor, turn):
    (report,) = actor.direct(Order(turn, commit_seconds=30, wait_seconds=300)).reports
    return report


@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({}, None),
        ({"versions": versions() | {"numba": "0.1"}}, "Install the same"),
        ({"session_token": "of another store"}, "does not see the run"),
    ],
)
def test_a_node_that_joins_late_is_checked_before_it_touches_a_chain(tmp_path, changes, refusal):
    run = HandRun.create(tmp_path)
    with new_actor(run, **changes) as actor:
        report = take_turn(actor, Turn(0, 1))
    if refusal is None:
        assert (report.phase, report.saved_draws) == ("released", 3)
    else:
        assert refusal in str(report.refusal)
        assert ChainLog(run.files, 0).numbers() == []


def test_compiling_is_not_counted_as_the_cost_of_a_swap(tmp_path, monkeypatch):
    run, clock, costs = HandRun.create(tmp_path, chains=2).sample(2), [0.0], iter([40.0, 0.5])

    def restore(*arguments, **options):
        clock[0] += next(costs)
        return Chain(*arguments, **options)

    monkeypatch.setattr(running_chain, "Chain", restore)
    monkeypatch.setattr(running_chain, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    with new_actor(run) as actor:
        assert [take_turn(actor, Turn(chain, 2)).switch_seconds for chain in (0, 1)] == [0.0, 0.5]
