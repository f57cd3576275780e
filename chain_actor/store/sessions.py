"""Record each `run` or `resume` as a numbered session, and tell whether its process, the "driver", is still going.

Only the session with the highest number may drive the run. An earlier one is "stale", and stops when it finds out.
"""

import json
import os
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import psutil

from cyclewalk.chain_actor.store import arrays
from cyclewalk.chain_actor.store.commits import record_numbers
from cyclewalk.chain_actor.store.files import STAGING, Files, StoreDamaged, Superseded
from cyclewalk.chain_actor.store.manifest import Manifest, check_same_run, now, versions

FOLDER = "journal/sessions"
SILENT_SECONDS = 120  # a driver that has saved no progress for this long is taken for dead

Ending = Literal["converged", "finished", "limit", "stuck", "interrupted", "failed"]
State = Literal["running", "killed"] | Ending

_driven_here: set[str] = set()  # tokens of the sessions that this process is driving


@dataclass(frozen=True)
class SessionRecord:
    number: int
    token: str  # random
    started: str  # in ISO format
    time: float  # the same moment, in seconds since the epoch
    machine: str  # from `_machine`
    pid: int
    versions: dict[str, str]
    settings: dict[str, Any]

    def driver_alive(self) -> bool | None:
        """Whether the driver's process is still running, or None if it is on another machine."""
        if self.machine != _machine():
            return None
        if self.pid == os.getpid():
            return self.token in _driven_here
        try:
            process = psutil.Process(self.pid)
            # A process that began after the session did has only reused the id. The 2 seconds allow for clock error.
            return process.status() != psutil.STATUS_ZOMBIE and process.create_time() < self.time + 2
        except psutil.Error:
            return False


class Session:
    """One `run` or `resume`. Opening it takes the run over from every earlier session."""

    def __init__(self, files: Files, manifest: Manifest, settings: dict[str, Any]) -> None:
        self.files, self.manifest, self.token = files, manifest, secrets.token_hex(8)
        check_same_run(files, manifest)
        while True:
            self.number = max(record_numbers(files, FOLDER), default=-1) + 1
            record = SessionRecord(
                self.number, self.token, now(), time.time(), _machine(), os.getpid(), versions(), settings
            )
            if files.create(_key(self.number), arrays.to_json(arrays.seal(vars(record)))):
                break
        _driven_here.add(self.token)
        for name in files.names(STAGING):  # left by killed processes
            files.delete(f"{STAGING}/{name}")

    def check(self) -> None:
        """Raise Superseded if the run has been replaced, or a later session has begun."""
        check_same_run(self.files, self.manifest)
        if self.files.get(_key(self.number + 1)) is not None:
            raise Superseded(f"Another cyclewalk has taken over {self.files.location}, so this one stopped.")

    def replace(self, key: str, data: bytes, allowed: Callable[[], bool] = lambda: True) -> bool:
        """Write a key that all sessions share, if `allowed()`. Raise Superseded if a later session has begun.

        The write is a compare-and-swap made after the check, so a stale session cannot overwrite a later one's.
        """

        def may_write() -> bool:
            self.check()
            return allowed()

        return self.files.replace(key, data, may_write)

    def save(self, name: str, value: Any) -> None:
        """Save a JSON document under this session's number, so that a stale session cannot overwrite a later one's."""
        self.files.put(_key(self.number, name), arrays.to_json({"time": time.time(), "value": value}))

    def end(self, state: Ending, message: str = "") -> None:
        self.save("end", {"state": state, "message": message})

    def release(self) -> None:
        """Record that this process no longer drives the session."""
        _driven_here.discard(self.token)


def read_session(files: Files, number: int) -> SessionRecord:
    record = arrays.unseal(files.get(_key(number)))
    if record is None:
        raise StoreDamaged(f"{_key(number)} is missing or damaged")
    return SessionRecord(**{name: record[name] for name in SessionRecord.__annotations__})


def session_token(files: Files, number: int) -> str | None:
    with suppress(StoreDamaged):
        return read_session(files, number).token
    return None


def newest_session(files: Files) -> SessionRecord | None:
    for number in reversed(record_numbers(files, FOLDER)):
        with suppress(StoreDamaged):
            return read_session(files, number)
    return None


def session_state(files: Files, session: SessionRecord) -> State:
    alive = session.driver_alive()  # ask first, or a driver that ends between the two reads would look killed
    if ending := _read_saved(files, session.number, "end"):
        return ending["value"]["state"]
    last_heard = (_read_saved(files, session.number, "progress") or {"time": session.time})["time"]
    return "killed" if alive is False or time.time() - last_heard > SILENT_SECONDS else "running"


def is_running(files: Files) -> bool:
    session = newest_session(files)
    return session is not None and session_state(files, session) == "running"


def read_document(files: Files, name: str) -> Any:
    """Return the newest readable document of this name, or None if there is none."""
    for number in reversed(record_numbers(files, FOLDER)):
        if saved := _read_saved(files, number, name):
            return saved["value"]
    return None


def _key(number: int, part: str = "") -> str:
    return f"{FOLDER}/{number:010d}{'.' if part else ''}{part}.json"


def _read_saved(files: Files, number: int, name: str) -> dict[str, Any] | None:
    try:
        saved = json.loads(files.get(_key(number, name)) or b"")
    except ValueError:
        return None
    return saved if isinstance(saved, dict) and {"time", "value"} <= saved.keys() else None


def _machine() -> str:
    """Return an id shared by processes that can see each other's pids. It is hashed, since stores get published."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [
            Path("/proc/sys/kernel/random/boot_id").read_text(),
            str(Path("/proc/self/ns/pid").readlink()),
        ]
    return arrays.digest(" ".join(parts).encode())[:16]
