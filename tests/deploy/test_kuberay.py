"""The RayJob against KubeRay's schema, and against the rules that only its operator checks."""

import re

import jsonschema
import pytest
import yaml
from typer.testing import CliRunner

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.synthetic.graphs import square_lattice, write_graph
from tests.deploy.files import ROOT, load, rayjob
from tests.orchestrator.small_runs import without_ray
from tests.shared_data import shared_file


def closed(schema):
    """Kubernetes' schemas let unknown keys pass, and so misspelt ones."""
    if isinstance(schema, dict):
        if "properties" in schema and not schema.get("x-kubernetes-preserve-unknown-fields"):
            schema.setdefault("additionalProperties", False)
        for child in (*schema.get("properties", {}).values(), schema.get("items"), schema.get("additionalProperties")):
            closed(child)
    return schema


@pytest.fixture(scope="module")
def faults():
    text = shared_file("data/kuberay/ray.io_rayjobs.yaml").read_text()
    versions = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]["versions"]
    (schema,) = [version["schema"]["openAPIV3Schema"] for version in versions if version["name"] == "v1"]
    validator = jsonschema.Draft4Validator(closed(schema))
    return lambda job: [error.message for error in validator.iter_errors(job)]


def test_the_job_passes_the_schema(faults):
    job = rayjob()
    assert (job["apiVersion"], job["kind"], faults(job)) == ("ray.io/v1", "RayJob", [])


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("backoffLimit", "backOffLimit"),
        ("maxReplicas", "maxReplica"),
        ("runAsNonRoot", "runAsNonroot"),
        ("containerPort: 9464", "port: 9464"),
        ("mode: token", "mode: tokens"),
        ('num-cpus: "0"', "num-cpus: 0"),
    ],
)
def test_a_planted_mistake_does_not(faults, right, wrong):
    assert faults(rayjob(right, wrong))


def pods():
    spec = rayjob()["spec"]
    cluster = spec["rayClusterSpec"]
    (workers,) = cluster["workerGroupSpecs"]
    templates = (cluster["headGroupSpec"]["template"], workers["template"])
    return [template["spec"] for template in templates]


def test_the_operators_own_rules_are_kept():
    job = rayjob()
    cluster = job["spec"]["rayClusterSpec"]
    assert len(job["metadata"]["name"]) <= 47
    assert job["spec"]["shutdownAfterJobFinishes"]  # ttlSecondsAfterFinished needs it
    assert {pod["restartPolicy"] for pod in pods()} == {"Never"}  # autoscaler v2 needs it
    assert f"ray=={cluster['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()


def test_a_lost_head_is_retried():
    spec = rayjob()["spec"]
    assert (spec["submissionMode"], spec["backoffLimit"]) == ("SidecarMode", 5)
    assert not spec.keys() & {"submitterPodTemplate", "clusterSelector"}  # the operator refuses them in this mode


def test_the_jobs_command_fails_and_so_is_retried_only_if_a_retry_could_help(tmp_path):
    """KubeRay retries on any exit code but 0. The command runs on this machine, with files for the bucket."""
    write_graph(square_lattice(14, 4), tmp_path / "state.json")
    command = re.sub(r"--(address|metrics-\w+) \S+", "", rayjob()["spec"]["entrypoint"])
    words = [word.replace("s3://my-bucket", str(tmp_path)) for word in command.split()[1:]]
    words += ["--chains=2", "--seed=1", "--warmup=10", "--thin=1", "--max-steps=40"]

    def exit_code(words):
        with without_ray():
            return CliRunner().invoke(build_app(), words, catch_exceptions=False).exit_code

    assert (exit_code(words), RunStore(tmp_path / "state.zarr").state) == (0, "limit")
    assert exit_code([word for word in words if word != "--exit-zero"]) == 3
    (tmp_path / "state.zarr/zarr.json").write_text("damaged")
    assert exit_code(words) == 1


def test_every_pod_pulls_the_image_anew_on_the_platform_that_it_is_built_for():
    assert "--platform linux/amd64" in (ROOT / "docs/deploy.md").read_text()
    for pod in pods():
        assert pod["nodeSelector"] == {"kubernetes.io/arch": "amd64"}
        assert [container["imagePullPolicy"] for container in pod["containers"]] == ["Always"]


def test_it_has_a_token_no_outside_port_and_no_root():
    cluster = rayjob()["spec"]["rayClusterSpec"]
    assert cluster["authOptions"] == {"mode": "token"}
    assert cluster["headGroupSpec"]["serviceType"] == "ClusterIP"
    assert not cluster["headGroupSpec"].keys() & {"enableIngress", "headService"}
    for pod in pods():
        assert pod["securityContext"]["runAsNonRoot"] and not pod.get("hostNetwork")
        for container in pod["containers"]:
            # A bare name would be pulled from a public registry.
            assert container["image"].startswith("registry.example.com/")
            assert not any("hostPort" in port for port in container.get("ports", ()))


@pytest.mark.parametrize(
    ("labels", "allowed"),
    [
        ({}, [True, False]),
        ({"karpenter.sh/capacity-type": "on-demand"}, [True, False]),
        ({"karpenter.sh/capacity-type": "spot"}, [False, True]),
        ({"eks.amazonaws.com/capacityType": "SPOT"}, [False, True]),
        ({"cloud.google.com/gke-spot": "true"}, [False, True]),
    ],
)
def test_only_the_workers_go_on_spot_nodes(labels, allowed):
    def fits(pod):
        terms = pod["affinity"]["nodeAffinity"]["requiredDuringSchedulingIgnoredDuringExecution"]["nodeSelectorTerms"]
        return any(
            all((labels.get(one["key"]) in one["values"]) == (one["operator"] == "In") for one in rules)
            for rules in (term["matchExpressions"] for term in terms)
        )

    assert [fits(pod) for pod in pods()] == allowed


def test_workers_scale_from_zero_to_a_cpu_for_every_chain():
    spec = rayjob()["spec"]
    cluster = spec["rayClusterSpec"]
    (workers,) = cluster["workerGroupSpecs"]
    assert (cluster["enableInTreeAutoscaling"], workers["replicas"], workers["minReplicas"]) == (True, 0, 0)
    assert cluster["headGroupSpec"]["rayStartParams"]["num-cpus"] == "0"
    assert f"--chains {workers['maxReplicas'] * int(workers['rayStartParams']['num-cpus'])} " in spec["entrypoint"]


def test_the_pod_monitor_finds_the_port_that_the_run_serves():
    (endpoint,) = load("monitoring/podmonitor.yaml")["spec"]["podMetricsEndpoints"]
    ports = {port["name"]: port["containerPort"] for port in pods()[0]["containers"][0]["ports"]}
    assert f"--metrics-port {ports[endpoint['port']]} --metrics-host 0.0.0.0" in rayjob()["spec"]["entrypoint"]
