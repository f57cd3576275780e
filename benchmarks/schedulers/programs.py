"""Running a scheduler's daemons and commands."""

import subprocess
import time
from collections.abc import Callable
from pathlib import Path


class Daemons:
    """Programs that write their logs in `folder`, and end with the namespace."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, *command: str | Path) -> None:
        with (self._folder / f"{name}.log").open("w") as log:
            self._running[name] = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def wait_for(self, what: str, condition: Callable[[], object], seconds: float = 300) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            ended = [name for name, process in self._running.items() if process.poll() is not None]
            assert not ended, f"{ended} ended during the wait for {what}"
            assert time.monotonic() < deadline, f"gave up waiting for {what}"
            time.sleep(1)


def attempt(*command: str | Path, given: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input=given, capture_output=True, text=True, timeout=120)


def output(*command: str | Path, given: str = "") -> str:
    """Return what a command prints. It must succeed."""
    done = attempt(*command, given=given)
    assert done.returncode == 0, f"{command} failed: {done.stderr}"
    return done.stdout.strip()


def say(text: str) -> None:
    print(text, flush=True)
