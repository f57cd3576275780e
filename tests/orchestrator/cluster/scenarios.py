"""Runs that meet faults on one cluster. test_several_nodes.py runs this in a namespace, and reads what it prints."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import obstore
import ray

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.chain_actor.store.verification import verify
from tests.chain_actor.hand_run import assert_unbroken
from tests.chain_actor.store.object_stores import SECRET, s3_server
from tests.orchestrator.cluster.local_cluster import S3_PORT, LocalCluster
from tests.orchestrator.small_runs import ENDLESS, actors, lattice, oldest_ray, shared_draws, wait_until

THIN = 5_000
LONG = [f"--thin={THIN}", f"--steps={ENDLESS}", "--checkpoint-seconds=1", "--store-retry-seconds=2"]
BUCKET_RUN = "s3://runs/folder/run.zarr"


def ends(driver, code, *phrases):
    output = driver.communicate(timeout=200)[0]
    assert driver.returncode == code, output
    assert all(phrase in output for phrase in phrases), output
    assert "Traceback" not in output, output
    assert SECRET not in output
    return output


def advances(driver, out):
    draws = shared_draws(out)
    wait_until(lambda: driver.poll() is not None or shared_draws(out) > draws + 3)
    assert driver.poll() is None, driver.communicate()[0]


def finish(cluster, out, chains, cpus):
    draws = shared_draws(out) + 3
    ends(cluster.launch("resume", out, f"--steps={draws * THIN}", f"--cpus={cpus}"), 0)
    assert_unbroken(out, chains, draws, lattice())
    assert verify(RunStore(out)).faults == []


def no_worker(cluster):
    driver = cluster.run(cluster.folder / "starved", "--cpu-wait-seconds=7", "--chains=auto")
    cause = "the cluster has 1 node, and none with a whole CPU"
    ends(driver, 1, f"waiting up to 7s for a CPU: {cause}", f"No CPU came in 7s: {cause}", "cyclewalk resume")
    assert RunStore(cluster.folder / "starved").settings["run"]["chains"] == 4
    print("PASSED starved")


def refusals(cluster, unshared):
    ends(cluster.run(unshared / "run", RAY_AUTH_TOKEN="0" * 64), 2, "RAY_AUTH_TOKEN")
    ends(cluster.run(unshared / "run"), 2, "does not see the run", "bucket")
    other = cluster.folder / "other/scipy-0.1.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Name: scipy\nVersion: 0.1\n")
    ends(cluster.run(unshared / "run", PYTHONPATH=str(other.parent)), 2, "scipy", "not 0.1", "Install the same")
    ends(cluster.run(unshared / "run", **oldest_ray()), 2, f"pip install 'ray[default]=={ray.__version__}'")
    assert not list(unshared.iterdir())
    print("PASSED refusals")


def nodes_come_and_go(cluster, first):
    with s3_server(S3_PORT):
        driver = cluster.run(BUCKET_RUN, "--chains=3", *LONG)
        advances(driver, BUCKET_RUN)
        assert len(actors(first)) == 1
        print("PASSED turns")
        cluster.remove_node(first)
        second = cluster.add_node(2)
        advances(driver, BUCKET_RUN)
        wait_until(lambda: len(actors(second)) == 2)
        advances(driver, BUCKET_RUN)
    ends(driver, 1, "was lost, and restarts", "Could not", f"cyclewalk resume {BUCKET_RUN}")
    wait_until(lambda: not actors(second))
    with s3_server(S3_PORT):
        finish(cluster, BUCKET_RUN, 3, cpus=1)
        store = RunStore(BUCKET_RUN)
        assert sum(chain["restarts"] for chain in store.document("progress")["chains"]) >= 1
        print("PASSED nodes\nPASSED outage")
        kept = [store.files.get(item["path"]) for item in obstore.list(store.files.store).collect()]
    logs = [path.read_bytes() for path in cluster.logs.glob("session_2*/logs/*") if path.is_file()]
    assert min(len(kept), len(logs)) > 20
    for secret in (SECRET, os.environ["RAY_AUTH_TOKEN"]):
        assert not any(secret.encode() in data for data in kept + logs)
    print("PASSED secrets")


def disk_fills(cluster, disk):
    driver = cluster.run(disk / "run", "--chains=1", *LONG)
    advances(driver, disk / "run")
    with (disk / "filler").open("wb", buffering=0) as filler:
        while driver.poll() is None:
            with suppress(OSError):
                filler.write(bytes(2**24))
            time.sleep(0.05)
    ends(driver, 1, "No space left", "cyclewalk resume")
    (disk / "filler").unlink()
    finish(cluster, disk / "run", 1, cpus=1)
    print("PASSED disk")


def main(folder):
    unshared, disk = folder / "unshared", folder / "disk"
    unshared.mkdir()
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk], check=True)
    cluster = LocalCluster(folder, "--include-dashboard=false", "--no-monitor")
    no_worker(cluster)
    first = cluster.add_node(1, hidden=unshared)
    refusals(cluster, unshared)
    nodes_come_and_go(cluster, first)
    disk_fills(cluster, disk)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
