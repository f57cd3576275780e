"""The manifests before kube-apiserver and etcd. There is no operator and no node, so no pod starts."""

import json
import os
import re
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from benchmarks.schedulers.programs import Daemons, attempt, output, say
from tests.deploy.files import DEPLOY, deployed, load, rayjob
from tests.shared_data import SHARED

Manifest = dict[str, Any]

PROGRAMS = ("etcd", "kube-apiserver", "kubectl", "openssl")
KUBERAY = [SHARED / f"data/kuberay/ray.io_{kind}.yaml" for kind in ("rayjobs", "rayclusters")]
ETCD, PEER, SERVER = "http://127.0.0.1:2379", "http://127.0.0.1:2380", "https://127.0.0.1:6443"
APPLY = ("kubectl", "apply", "--validate=strict", "--filename")

# What is right in rayjob.yaml, what replaces it, and what the server must say.
MISTAKES = [
    ("backoffLimit", "backOffLimit", 'unknown field "spec.backOffLimit"'),
    ("runAsNonRoot", "runAsNonroot", "securityContext.runAsNonroot"),
    ("mode: token", "mode: tokens", 'Unsupported value: "tokens"'),
    ('num-cpus: "0"', "num-cpus: 0", "must be of type string"),
    # These are for the checks that the server makes of pods.
    ('requests: {cpu: "4"', 'requests: {cpu: "5"', "must be less than or equal to cpu limit"),
    ("name: gcs-server", "name: gcs_server", 'Invalid value: "gcs_server"'),
    ("operator: NotIn", "operator: Outside", 'Invalid value: "Outside"'),
    ("serviceAccountName: cyclewalk", "serviceAccountName: other", 'serviceaccount "other" not found'),
    ("allowPrivilegeEscalation: false", "allowPrivilegeEscalation: true", "violates PodSecurity"),
]


def start_server(folder: Path) -> Daemons:
    token, key = secrets.token_hex(32), folder / "accounts.key"
    (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    output("openssl", "genrsa", "-out", key, "2048")
    os.environ.update(HOME=str(folder), KUBECONFIG=str(folder / "kubeconfig"))
    certificate = folder / "apiserver.crt"  # the server makes it
    config = {
        "clusters": [{"name": "check", "cluster": {"server": SERVER, "certificate-authority": str(certificate)}}],
        "users": [{"name": "admin", "user": {"token": token}}],
        "contexts": [{"name": "check", "context": {"cluster": "check", "user": "admin"}}],
        "current-context": "check",
    }
    (folder / "kubeconfig").write_text(json.dumps(config))
    etcd = {
        "data-dir": folder / "etcd",
        "listen-client-urls": ETCD,
        "advertise-client-urls": ETCD,
        "listen-peer-urls": PEER,
        "initial-advertise-peer-urls": PEER,
        "initial-cluster": f"default={PEER}",
    }
    server = {
        "etcd-servers": ETCD,
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "endpoint-reconciler-type": "none",  # it would refuse a loopback address
        "cert-dir": folder,
        "token-auth-file": folder / "tokens.csv",
        "authorization-mode": "RBAC",
        "service-cluster-ip-range": "10.0.0.0/24",
        "service-account-issuer": SERVER,
        "service-account-key-file": key,
        "service-account-signing-key-file": key,
    }
    daemons = Daemons(folder)
    for program, options in (("etcd", etcd), ("kube-apiserver", server)):
        daemons.start(program, program, *(f"--{name}={value}" for name, value in options.items()))
    daemons.wait_for("the certificate", certificate.exists)
    daemons.wait_for("the server", lambda: attempt("kubectl", "get", "--raw=/readyz").stdout == "ok")
    daemons.wait_for("its namespace", lambda: attempt("kubectl", "get", "namespace", "default").returncode == 0)
    return daemons


def define(daemons: Daemons, crds: Sequence[Path]) -> set[str]:
    """Install custom resource definitions, and return their kinds."""
    for path in crds:
        output("kubectl", "create", "--filename", path)  # KubeRay's are too large for apply
    established = ("kubectl", "wait", "--for=condition=Established", "crd", "--all")
    daemons.wait_for("the definitions", lambda: attempt(*established).returncode == 0)
    return set(output("kubectl", "get", "crd", "--output=jsonpath={.items[*].spec.names.kind}").split())


def manifests() -> dict[str, Manifest]:
    """Return every Kubernetes manifest in deploy/, by its path there."""
    files = [path for path in deployed() if path.suffix in (".yaml", ".yml")]
    found = {str(path.relative_to(DEPLOY)): yaml.safe_load(path.read_text()) for path in files}
    return {name: content for name, content in found.items() if "kind" in content}


def parts(job: Manifest) -> Iterator[Manifest]:
    """Yield the cluster and the pods that a RayJob describes, without what the operator would add."""
    cluster = job["spec"]["rayClusterSpec"]
    yield {"apiVersion": "ray.io/v1", "kind": "RayCluster", "metadata": {"name": "cluster"}, "spec": cluster}
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        template = group["template"]
        metadata = template.get("metadata", {}) | {"name": group.get("groupName", "head")}
        yield {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": template["spec"]}


def objections(*objects: Manifest) -> str:
    """Return the server's errors and warnings about these objects, none of which is stored."""
    done = attempt(*APPLY, "-", "--dry-run=server", given=yaml.safe_dump_all(objects))
    assert done.returncode == 0 or done.stderr
    return done.stderr


def check_refused(mistake: str, expected: str, *objects: Manifest) -> None:
    said = objections(*objects)
    # A warning may have the same words.
    assert re.search(rf"(?s)(Error from server|is invalid).*{re.escape(expected)}", said), f"{mistake}: {said!r}"
    say(f"Refused {mistake!r}: {expected}")


def check(folder: Path, more_crds: Sequence[Path]) -> None:
    if missing := [str(path) for path in (*KUBERAY, *more_crds) if not path.is_file()]:
        raise SystemExit(f"Cannot find {', '.join(missing)}.")
    kinds = define(start_server(folder), [*KUBERAY, *more_crds])
    version = json.loads(output("kubectl", "get", "--raw=/version"))["gitVersion"]
    say(f"kube-apiserver {version} is up, and knows {', '.join(sorted(kinds))}.")
    output("kubectl", "label", "namespace", "default", "pod-security.kubernetes.io/enforce=restricted")
    output("kubectl", "create", "serviceaccount", "cyclewalk")

    for right, wrong, expected in MISTAKES:
        job = rayjob(right, wrong)
        check_refused(wrong, expected, job, *parts(job))
    said = objections(*parts(rayjob()))
    assert not said, said
    say("Accepted the RayJob's cluster and pods, under the restricted Pod Security Standard.")

    for name, manifest in manifests().items():
        if manifest["kind"] == "PodMonitor" and "PodMonitor" not in kinds:
            say(f"NOT CHECKED: {name}. Give the file of the Prometheus Operator's PodMonitor definition.")
            continue
        check_refused(f"spec.planted in {name}", "spec.planted", load(name, "\nspec:\n", "\nspec:\n  planted: 1\n"))
        done = attempt(*APPLY, DEPLOY / name)
        assert (done.returncode, done.stderr) == (0, ""), done.stderr
        say(f"Accepted {name}: {done.stdout.strip()}")
