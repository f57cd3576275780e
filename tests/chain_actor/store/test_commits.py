"""Whatever happens to a writer, and whenever, the store ends with the draws of an unbroken chain."""

import itertools
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from cyclewalk.chain_actor.store.commits import ChainLog
from cyclewalk.chain_actor.store.creation import create_store
from cyclewalk.chain_actor.store.files import StoreDamaged, Superseded
from cyclewalk.chain_actor.store.manifest import Manifest
from cyclewalk.chain_actor.store.reader import RunStore, open_files
from cyclewalk.chain_actor.store.verification import verify
from tests.chain_actor.hand_run import (
    SPEC,
    HandRun,
    Killed,
    assert_unbroken,
    at_write,
    commit_at,
    die,
    small_graph,
    unbroken,
)


def assert_whole(location, draws, chains=1):
    assert_unbroken(location, chains, draws)
    assert verify(RunStore(location)).faults == []


def assert_reads_only_true_draws(location):
    store = RunStore(location)
    expected = unbroken(0, max(1, store.draws))
    np.testing.assert_array_equal(store.values(0), expected.values[: store.draws])
    shown = store.open_group("plans").assignment[0].values
    np.testing.assert_array_equal(shown, expected.plans[: len(shown)])
    return store.draws


def test_draws_survive_commits_and_handovers_at_awkward_counts(location):
    run = HandRun.create(location, chains=2)
    for attempt, stops in enumerate([(1, 7), (8,), (9, 16), (35,)], start=1):
        run.sample(*stops, attempt=attempt)
    assert_whole(run.finish(35), 35, chains=2)


def test_a_commit_interrupted_at_each_of_its_writes(tmp_path):
    believed = []
    for number in itertools.count():
        run = HandRun.create(tmp_path / str(number)).sample(3, 11)
        files = open_files(run.location)
        reached = at_write(number, die, files, onwards=True)
        with suppress(Killed):
            commit_at(run.own(attempt=2, files=files), 21)
        believed.append(assert_reads_only_true_draws(run.location))
        assert_whole(run.successor().sample(30).finish(30), 30)
        if not reached:
            break
    # The claim, the checkpoint and the record; then four chunks and the clearing of an old checkpoint.
    assert believed == [11] * 3 + [21] * 6


def test_a_stale_writer_paused_at_each_write_goes_on_after_its_successor(tmp_path):
    for number in itertools.count():
        run = HandRun.create(tmp_path / str(number)).sample(3, 11)
        files = open_files(run.location)
        stale = run.own(attempt=2, files=files)
        reached = at_write(number, lambda run=run: run.sample(26, 37, attempt=3).finish(37), files)
        try:
            commit_at(stale, 21)
            if not reached:
                break
            commit_at(stale, 45)
        except Superseded:
            assert_whole(run.location, 37)
        else:
            pytest.fail(f"a writer that was paused at {reached} was never stopped")
    assert number == 7


def test_a_stale_writer_is_fenced_in_every_kind_of_store(location):
    run = HandRun.create(location)
    stale = run.own()
    commit_at(stale, 11)
    successor = run.successor().sample(20)
    with pytest.raises(Superseded):
        commit_at(stale, 40)
    with pytest.raises(Superseded):
        run.own(attempt=99)
    with pytest.raises(Superseded):
        run.publish(11)
    assert_whole(successor.finish(20), 20)


def test_a_stale_coordinator_paused_at_each_write_of_its_publication(tmp_path):
    for number in itertools.count():
        run = HandRun.create(tmp_path / str(number)).sample(11)
        run.files.retry_seconds = 5  # a successor clears what is staged, which fails the write in hand
        reached = at_write(number, lambda run=run: run.successor().sample(30).finish(30), run.files)
        with suppress(Superseded):
            run.publish(11)
        if not reached:
            break
        assert_whole(run.location, 30)
    assert number >= 14


def test_a_partial_chunk_does_not_replace_the_full_one_of_an_actor_that_is_still_alive(location):
    run = HandRun.create(location)
    alive = run.own(files=open_files(location))
    commit_at(alive, 5)
    reached = at_write(0, lambda: commit_at(alive, 12, 20), run.files)
    run.publish(5)
    assert reached[0].startswith("posterior/")
    assert_whole(run.finish(20), 20)


def test_a_publication_interrupted_at_each_write_shows_the_old_shape_or_the_new(tmp_path):
    for number in itertools.count():
        run = HandRun.create(tmp_path / str(number)).sample(5)
        run.publish(5)
        run.sample(19, attempt=2)
        reached = at_write(number, die, run.files, onwards=True)
        with suppress(Killed):
            run.publish(19)
        assert_reads_only_true_draws(run.location)
        assert RunStore(run.location).open_group("posterior").sizes["draw"] in (5, 19)
        assert_whole(run.successor().finish(19), 19)
        if not reached:
            break
    assert number >= 14


def test_a_writer_stops_when_its_run_is_replaced(tmp_path):
    run = HandRun.create(tmp_path)
    stale = run.own()
    create_store(run.files, Manifest.new(small_graph(), SPEC), small_graph(), replace=True)
    with pytest.raises(Superseded, match="replaced"):
        commit_at(stale, 20)
    assert not (tmp_path / "plans").exists()


def test_two_checkpoints_and_every_record_are_kept(tmp_path):
    log = ChainLog(HandRun.create(tmp_path).sample(3, 9, 17, 20, 33).files, 0)
    assert log.numbers() == [0, 1, 2, 3, 4, 5]
    assert log.files.names(log.checkpoints) == [log.read(4).checkpoint, log.read(5).checkpoint]


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("folder", ["checkpoints", "commits"])
@pytest.mark.parametrize("damage", [flip, lambda path: path.write_bytes(b""), Path.unlink])
def test_a_damaged_newest_commit_falls_back_to_the_one_before(tmp_path, folder, damage):
    run = HandRun.create(tmp_path).sample(3, 11, 27)
    run.publish(27)
    newest = max((tmp_path / "journal/chains/0" / folder).iterdir())
    damage(newest)
    noticeable = newest.exists() or folder == "checkpoints"
    run = run.successor()
    owned = run.own()
    assert owned.draws == 11
    if noticeable:
        assert owned.report("running").damaged == (str(newest.relative_to(tmp_path)),)
    commit_at(owned, 18, 30)
    assert_whole(run.finish(30), 30)


def test_with_both_checkpoints_damaged_a_chain_is_refused_and_its_draws_still_read(tmp_path):
    run = HandRun.create(tmp_path).sample(3, 11, 27)
    run.finish(27)
    for checkpoint in (tmp_path / "journal/chains/0/checkpoints").iterdir():
        flip(checkpoint)
    with pytest.raises(StoreDamaged, match=r"Chain 0 .* no sound checkpoint"):
        run.successor().own()
    assert assert_reads_only_true_draws(tmp_path) == 27


def test_a_local_commit_is_on_disk_before_it_is_named_and_named_before_the_next_write(tmp_path, monkeypatch):
    run = HandRun.create(tmp_path)
    owned, events = run.own(), []
    commit_at(owned, 1)

    def record(name, describe):
        original = getattr(os, name)
        monkeypatch.setattr(os, name, lambda *given: (events.append(describe(*given)), original(*given))[1])

    record("fsync", lambda descriptor: ("flush", os.fstat(descriptor).st_ino))
    record("link", lambda source, target: ("name", Path(target)))
    record("replace", lambda source, target: ("name", Path(target)))
    commit_at(owned, 2)
    expected = []
    for folder in ("checkpoints", "commits"):
        path = max((tmp_path / "journal/chains/0" / folder).iterdir())
        expected += [("flush", path.stat().st_ino), ("name", path), ("flush", path.parent.stat().st_ino)]
    assert events == expected


def test_a_reader_keeps_up_with_a_writer_that_clears_its_checkpoints(tmp_path):
    run = HandRun.create(tmp_path)
    owned = run.own()
    commit_at(owned, 5)
    store = RunStore(tmp_path)
    assert (store.state, store.draws) == ("running", 5)
    commit_at(owned, 6, 7, 20, 21)
    np.testing.assert_array_equal(store.values(0), unbroken(0, 5).values)
