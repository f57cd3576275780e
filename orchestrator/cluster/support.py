"""The platforms, versions of Ray and limits on memory under which a run can work. Importing this needs no Ray."""

import math
import re
import sys
from importlib import metadata

from cyclewalk.core.errors import CyclewalkError

# The oldest supported Ray is the first with token authentication, and it listens on every interface. Only the newest
# can be sealed, that is, made to listen on loopback only (see `connection`).
OLDEST_RAY, NEWEST_RAY = "2.52", "2.61"
SUPPORTED = f"{OLDEST_RAY} to {NEWEST_RAY}"

# Ray and LLVM abort the process when they cannot map memory, so `ulimit -v` is checked beforehand. Their libraries and
# threads map far more than they touch.
_LEAST_BYTES = 2e9
_BYTES_FOR_OWN_RAY = 16e9  # below this, chains run on threads; it is generous, as Ray maps more on more cores


def is_supported(version: str) -> bool:
    return _major_minor(OLDEST_RAY) <= _major_minor(version) <= _major_minor(NEWEST_RAY)


def supports_loopback_only() -> bool:
    return _major_minor(metadata.version("ray")) == _major_minor(NEWEST_RAY)


def check_ray() -> None:
    if not is_supported(version := metadata.version("ray")):
        raise CyclewalkError(
            f"A cluster needs Ray {SUPPORTED}, and this machine has {version}. Here and on every node, run: "
            f"pip install 'ray[default]=={NEWEST_RAY}.*'"
        )


def check_platform() -> None:
    """Refuse Windows. The store must flush and rename folders, and Ray is ended as a process group."""
    if sys.platform == "win32":
        raise CyclewalkError(
            "cyclewalk cannot run or resume on Windows itself. Use it inside WSL, the Windows Subsystem for Linux: "
            "'wsl --install' sets that up."
        )


def check_address_space() -> None:
    if (limit := _address_space()) < _LEAST_BYTES:
        raise CyclewalkError(
            f"The run would run out of memory: this process may map only {limit / 1e9:.1f} GB (ulimit -v), and it "
            f"needs at least {_LEAST_BYTES / 1e9:.0f} GB. Raise or remove that limit."
        )


def has_room_for_ray() -> bool:
    return _address_space() >= _BYTES_FOR_OWN_RAY


def _address_space() -> float:
    """Return the number of bytes that this process may map."""
    import resource  # absent on Windows, which check_platform has refused by now

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _major_minor(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:2]]
