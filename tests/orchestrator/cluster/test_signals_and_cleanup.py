"""The command as a process, with a Ray of its own: signals, the seal, and what is left behind."""

import os
import pty
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.chain_actor.store.verification import verify
from cyclewalk.core.kernel.compiling import visible_cpus
from cyclewalk.orchestrator.cluster.support import NEWEST_RAY, OLDEST_RAY
from cyclewalk.orchestrator.monitoring.status import stored_progress
from cyclewalk.orchestrator.synthetic.graphs import write_graph
from tests.chain_actor.hand_run import assert_unbroken
from tests.orchestrator.small_runs import (
    CYCLEWALK,
    ENDLESS,
    EVERYTHING,
    FLAGS,
    isolated,
    lattice,
    living,
    oldest_ray,
    shared_draws,
    wait_until,
)
from tests.shared_data import unavailable

THIN = 2_000


@pytest.fixture
def folder(tmp_path):
    """A working directory with modules of the user's own that have our packages' names."""
    write_graph(lattice(), tmp_path / "graph.json")
    for name in ("core", "chain_actor", "orchestrator"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    return tmp_path


@pytest.fixture
def launch(folder):
    started = []

    def launch(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(psutil.Popen([*CYCLEWALK, *arguments], cwd=folder, start_new_session=True, **pipes, **options))
        return started[-1]

    yield launch
    for process in living(started):
        process.kill()
        process.communicate()


def test_ctrl_c_sigterm_and_kill_leave_no_process_and_a_tempered_run_that_resumes(folder, launch):
    out = folder / "run.zarr"
    (folder / "run.toml").write_text(f'graph = "graph.json"\n{EVERYTHING}')
    command = ["run", "run.toml", *FLAGS, f"--thin={THIN}", "--out=run.zarr", "--chains=2", f"--steps={ENDLESS}"]
    draws = 0
    for number in (signal.SIGINT, signal.SIGKILL, signal.SIGTERM):
        driver = launch(*command, "--cpus=1", "--resume")
        wait_until(lambda driver=driver, draws=draws: driver.poll() is not None or shared_draws(out) > draws)
        family = driver.children(recursive=True)
        assert len(family) >= 3, driver.communicate()
        (scratch,) = [
            Path(word)
            for process in family
            for word in process.cmdline()
            if re.search(r"/cw-ray-\w+$", word) and "=" not in word
        ]
        if number == signal.SIGINT:
            os.killpg(driver.pid, number)  # as a terminal does
        else:
            driver.send_signal(number)
        output, errors = driver.communicate(timeout=60)
        wait_until(lambda family=family, scratch=scratch: not living(family) and not scratch.exists(), 10)
        store = RunStore(out)
        assert store.draws > draws
        draws = store.draws
        assert ("This graph is synthetic" in errors) == (number == signal.SIGINT)
        if number == signal.SIGKILL:
            assert store.state == "killed"
            shown = stored_progress(store)
            assert min(chain.draws for chain in shown.chains) == shown.draws == draws
            continue
        assert (driver.returncode, store.state) == (130, "interrupted")
        assert "cyclewalk resume run.zarr" in output
        assert "Traceback" not in errors
        shown = store.document("progress")["chains"]
        assert [store.commit(chain).steps for chain in (0, 1)] == [chain["counters"]["steps"] for chain in shown]
    assert launch("resume", "run.zarr", f"--steps={draws * THIN}").wait() == 0
    assert_unbroken(out, 2, draws, lattice())
    assert (store.spec.rungs, verify(RunStore(out)).faults) == (3, [])


@pytest.mark.parametrize("nohup", [False, True])
def test_a_closed_terminal_saves_the_run_or_under_nohup_lets_it_end_well(folder, nohup):
    keyboard, terminal = pty.openpty()
    steps = 10**5 if nohup else ENDLESS
    command = [*CYCLEWALK, "run", "graph.json", *FLAGS, "--out=run.zarr", "--chains=1", f"--steps={steps}"]
    # Ray would kill every actor at this threshold, if its memory monitor were on.
    environment = os.environ | {"TERM": "xterm", "RAY_memory_usage_threshold": "0.001"}
    # Said either way, since the tests may themselves be under nohup.
    launcher = ["env", f"--{'ignore' if nohup else 'default'}-signal=HUP", "setsid", "--ctty"]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen([*launcher, *command, "--thin=500"], cwd=folder, env=environment, **streams) as driver:
        try:
            os.close(terminal)
            while not (shared_draws(folder / "run.zarr") or (nohup and (folder / "run.zarr/posterior").exists())):
                os.read(keyboard, 2**16)
            os.close(keyboard)
            assert driver.wait(120) == (0 if nohup else 130)
        finally:
            driver.kill()
    store = RunStore(folder / "run.zarr")
    assert store.state == ("finished" if nohup else "interrupted")
    assert (store.published.draws > 0, store.document("progress")["chains"][0]["restarts"]) == (True, 0)


def outside_addresses(trace):
    """What an strace of network calls shows being contacted or listened on, other than loopback."""
    calls = [line for line in trace.splitlines() if re.search(r"\b(connect|bind|sendto|sendmsg|sendmmsg)\(", line)]
    found = set()
    for line in calls:
        for port, address in re.findall(r'sin6?_port=htons\((\d+)\)[^}]*?"([^"]+)"', line):
            if port == "53" or address not in ("127.0.0.1", "::1", "::ffff:127.0.0.1"):
                found.add(f"{address}:{port}")
    return found


def test_the_trace_reader_sees_an_outside_address():
    trace = (
        '7 connect(3, {sa_family=AF_INET, sin_port=htons(80), sin_addr=inet_addr("192.0.2.1")}, 16) = -1\n'
        '7 bind(4, {sa_family=AF_INET6, sin6_port=htons(9), inet_pton(AF_INET6, "::", &a)}, 28)\n'
        '7 bind(5, {sa_family=AF_INET, sin_port=htons(9), sin_addr=inet_addr("127.0.0.1")}, 16) = 0'
    )
    assert outside_addresses(trace) == {"192.0.2.1:80", ":::9"}


@pytest.mark.parametrize("ray", ["newest", "oldest"])
def test_the_embedded_ray_uses_only_loopback_and_leaves_no_file(folder, tmp_path_factory, ray):
    if not shutil.which("strace"):
        unavailable("needs strace")
    from cyclewalk.core.kernel import cache

    home = tmp_path_factory.mktemp("home")
    environment = os.environ | {"HOME": str(home), "CYCLEWALK_CACHE_DIR": str(cache.directory().parent)}
    environment |= oldest_ray() if ray == "oldest" else {}
    environment["RAY_ADDRESS"] = "127.0.0.1:1"  # of no account without --address
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-s", "200", "-e", "trace=%network", "-o", folder / "trace"]
    arguments = ["run", "graph.json", *FLAGS, "--out=run.zarr", "--chains=1", "--steps=2000", "--metrics-port=0"]
    command = isolated(*strace, *CYCLEWALK, *arguments, "--metrics-linger=0")
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    version = RunStore(folder / "run.zarr").versions["ray"]
    assert version.startswith(OLDEST_RAY if ray == "oldest" else NEWEST_RAY)
    trace = (folder / "trace").read_text()
    assert trace.count("127.0.0.1") > (10 if ray == "newest" else 0)
    assert outside_addresses(trace) == set()
    assert not (home / ".ray").exists()
    if ray == "oldest":
        assert "cw-ray-" not in trace
        return
    (scratch,) = set(re.findall(r'sun_path="(.*?/cw-ray-[^/]+)/', trace))
    assert not Path(scratch).exists()


def last_words(process):
    with suppress(psutil.Error):
        return process.cmdline()[-2:]


def test_a_first_run_says_that_it_compiles_and_its_compiler_dies_with_it(folder, launch):
    environment = os.environ | {"CYCLEWALK_CACHE_DIR": str(folder / "cache")}
    driver = launch("run", "graph.json", *FLAGS, "--out=run.zarr", "--cpus=1", env=environment)
    assert any("Compiling the kernel" in line for line in driver.stderr)
    wait_until(lambda: list((folder / "cache").glob("*/lock")))
    last = "moves" if visible_cpus() > 1 else "all"
    wait_until(lambda: ["cyclewalk.core.kernel", last] in [last_words(one) for one in driver.children(recursive=True)])
    family = driver.children(recursive=True)
    driver.kill()
    driver.communicate()
    wait_until(lambda: not living(family), 10)
    assert not list((folder / "cache").glob("*/compiled"))
