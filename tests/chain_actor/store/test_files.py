"""A store's files on disk and in buckets: atomic writes, retries, and the errors that users see."""

import errno
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from cyclewalk.chain_actor.store.creation import create_store, what_is_stored
from cyclewalk.chain_actor.store.files import StoreUnavailable
from cyclewalk.chain_actor.store.manifest import Manifest
from cyclewalk.chain_actor.store.reader import RunStore, open_files
from cyclewalk.core.errors import InputError
from tests.chain_actor.hand_run import SPEC, HandRun, Killed, at_write, die, intercept, small_graph
from tests.chain_actor.store.object_stores import SECRET, s3_environment


def test_create_has_one_winner_and_replace_notices_a_write_in_between(location):
    files = open_files(location)
    assert files.get("a/key") is None
    assert files.create("a/key", b"first")
    assert not files.create("a/key", b"second")
    asked = []

    def allowed():
        asked.append(files.get("a/key"))
        files.put("a/key", b"meanwhile")
        return len(asked) == 1

    assert not files.replace("a/key", b"stale", allowed)
    assert asked == [b"first", b"meanwhile"]
    assert files.replace("a/key", b"last", lambda: True)
    assert (files.get("a/key"), files.names()[0], files.names("a")) == (b"last", "a", ["key"])
    files.delete_folder("a")
    assert files.names("a") == []


@pytest.mark.parametrize("hard_links", [True, False])
def test_racing_creates_on_disk_have_one_winner(tmp_path, monkeypatch, hard_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "no hard links")

    if not hard_links:
        monkeypatch.setattr(os, "link", refuse)
    with ThreadPoolExecutor(8) as pool:
        for key in map(str, range(20)):
            won = list(pool.map(lambda n, key=key: open_files(tmp_path).create(key, bytes([n])), range(8)))
            assert sum(won) == 1
            assert (tmp_path / key).read_bytes() == bytes([won.index(True)])


def test_a_create_whose_reply_was_lost_still_counts_as_won(tmp_path):
    files = open_files(tmp_path, retry_seconds=5)
    original = files._create

    def lose_reply(key, data):
        if original(key, data):
            raise ConnectionResetError
        return False

    files._create = lose_reply
    assert files.create("key", b"mine")
    assert files.errors == 1


def test_a_full_disk_is_retried_and_then_named(tmp_path):
    failures = [2]

    def full(name, key):
        failures[0] -= 1
        if failures[0] >= 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    files = intercept(open_files(tmp_path, retry_seconds=30), full)
    files.put("key", b"data")
    assert (files.get("key"), files.errors) == (b"data", 2)
    failures[0], files.retry_seconds = 10**6, 0.2
    with pytest.raises(StoreUnavailable, match=r"write .*key: No space left"):
        files.put("key", b"more")


@pytest.mark.parametrize(
    "url", ["s3://key:hunter2@bucket/run", "s3://bucket/run?token=hunter2", "https://me:hunter2@host/run", "s3://"]
)
def test_an_unusable_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError) as refusal:
        open_files(url)
    assert "hunter2" not in str(refusal.value)


def test_a_url_that_went_through_pathlib_is_not_taken_for_a_directory():
    with pytest.raises(InputError, match="slashes"):
        open_files(Path("s3://bucket/run"))


def test_a_services_refusal_is_passed_on_without_the_credentials_that_it_quotes(monkeypatch):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(403)
            self.end_headers()
            quoted = f"<Message>Bad {SECRET}</Message><Request>{self.headers['Authorization']}</Request>"
            self.wfile.write(f"<Error><Code>SignatureDoesNotMatch</Code>{quoted}</Error>".encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        for name, value in s3_environment(server.server_address[1]).items():
            monkeypatch.setenv(name, value)
        with pytest.raises(StoreUnavailable, match="SignatureDoesNotMatch") as refusal:
            RunStore("s3://runs/run")
    assert not any(secret in str(refusal.value) for secret in (SECRET, "dummy-access-key", "Signature="))


def test_an_endpoint_that_is_down_is_an_outage_and_not_a_missing_run(monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for name, value in s3_environment(closed.getsockname()[1]).items():
            monkeypatch.setenv(name, value)
        with pytest.raises(StoreUnavailable, match="Could not read s3://runs/run"):
            RunStore("s3://runs/run", retry_seconds=0.5)


def test_a_service_that_ignores_create_only_writes_is_refused(tmp_path):
    files = open_files(tmp_path)
    files._create = lambda key, data: files._put(key, data) or True
    with pytest.raises(InputError, match="create-only"):
        create_store(files, Manifest.new(small_graph(), SPEC), small_graph())


def test_only_a_run_is_ever_taken_for_one(tmp_path):
    assert what_is_stored(open_files(tmp_path / "new")) == what_is_stored(open_files(tmp_path)) == "nothing"
    HandRun.create(tmp_path / "run")
    assert what_is_stored(open_files(tmp_path / "run")) == "run"
    (tmp_path / "zarr.json").write_text('{"zarr_format": 3, "node_type": "group", "attributes": {}}')
    with pytest.raises(InputError, match="not a cyclewalk run"):
        what_is_stored(open_files(tmp_path))
    for path in ("zarr.json", "zarr.json/run"):
        with pytest.raises(InputError, match="is a file"):
            what_is_stored(open_files(tmp_path / path))


@pytest.mark.parametrize("replace", [False, True])
def test_a_kill_during_creation_leaves_the_old_run_or_room_for_a_new_one(tmp_path, replace):
    for number in range(9):
        folder, manifest = tmp_path / str(number), Manifest.new(small_graph(), SPEC)
        if replace:
            HandRun.create(folder).sample(9).finish(9)
            (folder / "report.html").write_text("mine")
        files = open_files(folder)
        at_write(number, die, files, onwards=True)
        with pytest.raises(Killed):
            create_store(files, manifest, small_graph(), replace)
        found = what_is_stored(open_files(folder))
        if found == "run":
            assert RunStore(folder).draws == 9
            assert RunStore(folder).run_id != manifest.run_id
        else:
            create_store(open_files(folder), manifest, small_graph(), replace=found == "stub")
            assert not (folder / "plans").exists()
        assert (folder / "report.html").exists() == replace
