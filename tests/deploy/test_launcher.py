"""The cluster launcher's files against Ray's own checks. Nothing here reaches a cloud, or starts Ray."""

import copy
import json
import shlex
from pathlib import Path

import click
import jsonschema
import pytest
from botocore.exceptions import ParamValidationError
from moto import mock_aws
from ray.autoscaler._private import util
from ray.scripts.scripts import start

from tests.deploy.files import CLOUDS, ROOT, launcher, load, rayjob

each_cloud = pytest.mark.parametrize("cloud", CLOUDS)


def prepared(config):
    config = util.prepare_config(copy.deepcopy(config))
    util.validate_config(config)
    return config


@each_cloud
def test_it_passes_the_schema_and_takes_nothing_from_rays_defaults(cloud):
    given = launcher(cloud)
    filled = prepared(given)
    assert {key for key in filled if filled[key]} <= set(given)
    assert "ray-wheels" not in str(filled) and "0.0.0.0" not in str(filled)
    # The schema lets any key of the provider pass.
    schema = json.loads(Path(util.__file__).parents[1].joinpath("ray-schema.json").read_text())
    assert set(given["provider"]) <= set(schema["properties"]["provider"]["properties"])


@each_cloud
@pytest.mark.parametrize(
    ("right", "wrong"),
    [("idle_timeout_minutes", "idle_timeout"), ("min_workers", "min_worker"), ("auth_mode: token", "auth_mode: on")],
)
def test_a_planted_mistake_does_not(cloud, right, wrong):
    with pytest.raises(jsonschema.ValidationError):
        prepared(launcher(cloud, right, wrong))


def parsed(words):
    return start.make_context("start", words).params


def ray_start(commands):
    return parsed(shlex.split(commands[-1].partition("ray start")[2]))


@each_cloud
def test_the_head_is_small_and_closed_and_spot_workers_scale_from_zero(cloud):
    config = launcher(cloud)
    head, workers = (config["available_node_types"][name] for name in (config["head_node_type"], "spot"))
    assert (config["auth_mode"], head["resources"], workers["min_workers"]) == ("token", {"CPU": 0}, 0)
    assert ["spot" in str(node["node_config"]).lower() for node in (head, workers)] == [False, True]
    options = ray_start(config["head_start_ray_commands"])
    assert (options["head"], options["dashboard_host"], options["disable_usage_stats"]) == (True, "127.0.0.1", True)
    assert ray_start(config["worker_start_ray_commands"])["address"] == f"$RAY_HEAD_IP:{options['port']}"


def test_ray_knows_the_options_that_compose_and_kuberay_give_it():
    cluster = rayjob()["spec"]["rayClusterSpec"]
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    commands = [[f"--{key}={value}" for key, value in group["rayStartParams"].items()] for group in groups]
    services = load("compose.yaml", "${CYCLEWALK_WORKER_CPUS:-2}", "2")["services"]
    commands += [services[name]["command"] for name in ("ray-head", "ray-worker")]
    assert [parsed(words)["num_cpus"] for words in commands] == [0, 4, 0, 2]
    with pytest.raises(click.UsageError):
        parsed(["--num-cpu=1"])


@each_cloud
def test_prometheus_looks_for_this_cluster(cloud):
    config, (job,) = launcher(cloud), load(f"monitoring/prometheus-{cloud}.yml")["scrape_configs"]
    provider, name = config["provider"], config["cluster_name"]
    if cloud == "aws":
        (search,) = job["ec2_sd_configs"]
        assert search["region"] == provider["region"]
        assert {"name": "tag:ray-cluster-name", "values": [name]} in search["filters"]
    else:
        (search,) = job["gce_sd_configs"]
        assert (search["project"], search["zone"]) == (provider["project_id"], provider["availability_zone"])
        assert f"(labels.ray-cluster-name = {name})" in search["filter"]


@pytest.fixture
def mock_ec2(tmp_path, monkeypatch):
    """Amazon's API, answered inside this process."""
    monkeypatch.setenv("HOME", str(tmp_path))  # Ray writes an SSH key there
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("MOTO_EC2_LOAD_DEFAULT_AMIS", "false")
    monkeypatch.chdir(ROOT)
    with mock_aws():
        import boto3

        yield boto3.client("ec2", "us-east-1"), boto3.client("iam", "us-east-1")


def test_on_a_mock_of_aws_ray_launches_the_nodes_with_only_ssh_open(mock_ec2):
    from ray.autoscaler._private.aws.node_provider import AWSNodeProvider

    ec2, iam = mock_ec2
    config = AWSNodeProvider.bootstrap_config(prepared(launcher("aws")))
    provider = AWSNodeProvider(config["provider"], config["cluster_name"])
    for node in config["available_node_types"].values():
        iam.create_instance_profile(InstanceProfileName=node["node_config"]["IamInstanceProfile"]["Name"])
        provider.create_node(node["node_config"], {}, 1)
    nodes = [node for made in ec2.describe_instances()["Reservations"] for node in made["Instances"]]
    assert [node.get("InstanceLifecycle") for node in nodes] == [None, "spot"]
    (group,) = {group["GroupId"] for node in nodes for group in node["NetworkInterfaces"][0]["Groups"]}
    rules = ec2.describe_security_groups(GroupIds=[group])["SecurityGroups"][0]["IpPermissions"]
    assert [(rule["FromPort"], rule["ToPort"]) for rule in rules if rule["IpRanges"]] == [(22, 22)]
    with pytest.raises(ParamValidationError):
        provider.create_node(node["node_config"] | {"InstanceMarketOptions": {"Market": "spot"}}, {}, 1)
