"""The cache of compiled code: when it is rebuilt, where it is written, and how it survives damage."""

import os
import subprocess
import sys

import pytest

from cyclewalk.core.kernel import cache
from dev.staged import stage

# One small kernel whose callee is in another file, which is the edit that Numba's own cache misses.
PROBE = """
from cyclewalk.core.kernel.native import entry
from cyclewalk.core.kernel.rng import bits
from cyclewalk.core.kernel.native import U64, Struct

class Probe(Struct):
    rng: U64

@entry
def probe(p: Probe) -> int:
    return int(bits(p.rng))
"""
CALL = """
from cyclewalk.core.kernel.probe import Probe, probe
print(probe(Probe(rng=[1, 2, 3, 4])), sum(probe.stats.cache_hits.values()))
"""


@pytest.fixture
def install(tmp_path):
    stage(tmp_path / "site")
    (tmp_path / "site/cyclewalk/core/kernel/probe.py").write_text(PROBE)
    return tmp_path / "site"


def call(install, **environment):
    """The kernel's answer, and whether it came from the cache."""
    places = {"CYCLEWALK_CACHE_DIR": install.parent / "cache", "PYTHONPATH": install} | environment
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | {name: str(place) for name, place in places.items()}
    answer, hits = subprocess.check_output([sys.executable, "-c", CALL], env=env, cwd=install, text=True).split()
    return int(answer), hits == "1"


def test_an_edit_to_a_callee_in_another_file_is_seen(install):
    assert [call(install), call(install)] == [(7, False), (7, True)]
    rng = install / "cyclewalk/core/kernel/rng.py"
    rng.write_text(rng.read_text().replace("a + b + count", "a + c + count"))
    assert call(install) == (8, False)


def test_nothing_is_written_into_the_install_and_a_damaged_cache_is_replaced(install):
    before = sorted(install.rglob("*"))
    call(install)
    (compiled,) = (install.parent / "cache").rglob("*.nbc")
    compiled.write_bytes(compiled.read_bytes()[:100])
    assert [call(install), call(install)] == [(7, False), (7, True)]
    assert sorted(install.rglob("*")) == before


def test_it_runs_where_no_cache_can_be_written(install):
    """A path through a file cannot be made, even by root."""
    nowhere, shared = install / "cyclewalk/core/__init__.py/below", install.parent / "tmp"
    (shared / f"cyclewalk-cache-{os.getuid()}").mkdir(parents=True)
    (shared / f"cyclewalk-cache-{os.getuid()}").chmod(0o777)  # so it must not be trusted
    places = {"CYCLEWALK_CACHE_DIR": nowhere, "XDG_CACHE_HOME": nowhere, "HOME": nowhere, "TMPDIR": shared}
    assert call(install, **places) == (7, False)
    assert not list(install.parent.rglob("*.nbc"))


def test_checked_and_unchecked_code_are_kept_apart(monkeypatch):
    plain = cache.fingerprint()
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    assert cache.fingerprint() != plain


def test_without_flock_a_killed_compiler_blocks_nobody(tmp_path):
    program = (
        "import errno, fcntl, os\n"
        "def no_flock(*_): raise OSError(errno.ENOSYS, 'Function not implemented')\n"
        "fcntl.flock = no_flock\n"
        "from cyclewalk.core.kernel import cache\n"
        "with cache.compile_lock():\n"
        "    print(sum(path.stat().st_size for path in cache.directory().iterdir()), flush=True)\n"
        "    os._exit(0)\n"
    )
    env = os.environ | {"CYCLEWALK_CACHE_DIR": str(tmp_path)}
    # A marker would hold the name of its owner, which another node cannot know to be dead.
    assert [subprocess.check_output([sys.executable, "-c", program], env=env, timeout=30) for _ in range(2)] == [
        b"0\n"
    ] * 2
