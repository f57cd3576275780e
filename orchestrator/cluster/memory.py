"""What a limit on a process's address space leaves room for. Importing this needs no Ray.

Ray and LLVM abort the process when they cannot map memory, so the limit is looked at beforehand. Their libraries and
threads map far more than they touch.
"""

import math

from cyclewalk.core.errors import CyclewalkError

_LEAST_BYTES = 2e9
_BYTES_FOR_OWN_RAY = 16e9  # it has more threads on more cores, and threads cost the run nothing but isolation


def check_address_space() -> None:
    if (limit := _address_space()) < _LEAST_BYTES:
        raise CyclewalkError(
            f"The run would run out of memory: this process may map only {limit / 1e9:.1f} GB (ulimit -v), and it "
            f"needs at least {_LEAST_BYTES / 1e9:.0f} GB. Raise or remove that limit."
        )


def has_room_for_ray() -> bool:
    return _address_space() >= _BYTES_FOR_OWN_RAY


def _address_space() -> float:
    """The bytes that this process may map."""
    import resource  # Windows has none, and is told first that it cannot run

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit
