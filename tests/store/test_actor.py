"""The actor's class, with no Ray."""

import pytest

from chain_actor.actor import ChainActor
from chain_actor.messages import Job, Order, Turn
from chain_actor.store.commits import ChainLog
from chain_actor.store.manifest import versions
from tests.store.support import HandRun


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
    job = {"location": run.location, "session": 0, "session_token": run.session.token, "versions": versions()}
    actor = ChainActor(Job(**job | changes, max_draws=3, store_retry_seconds=0))
    (report,) = actor.direct(Order(Turn(0, 1), commit_seconds=30, wait_seconds=300)).reports
    if refusal is None:
        assert (report.phase, report.saved_draws) == ("released", 3)
    else:
        assert refusal in str(report.refusal)
        assert ChainLog(run.files, 0).numbers() == []
