"""Turning Ctrl-C, SIGTERM and SIGHUP into a request to stop, so that chains are committed first."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class StopRequest(threading.Event):
    ending_signal: int | None = None  # SIGTERM or SIGHUP, which were meant to end the process


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    """A second Ctrl-C does not wait: it raises KeyboardInterrupt, which is as safe as a kill."""
    requested = StopRequest()
    if threading.current_thread() is not threading.main_thread():
        yield requested
        return

    def handle(number: int, frame: object) -> None:
        if requested.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        if number != signal.SIGINT:
            requested.ending_signal = number
        requested.set()

    numbers = [signal.SIGINT, signal.SIGTERM]
    numbers += [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)  # nohup means "go on"
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield requested
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
