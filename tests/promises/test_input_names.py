"""Names of functions, keys, flags and fields that users' scripts rely on. Add to these lists; never take from them."""

import dataclasses

import pytest
import typer

import cyclewalk
from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.inputs.inspection import Inspection
from cyclewalk.orchestrator.settings.groups import all_settings

NAMES = """Chain CustomScore CyclewalkError InputError Run Rung Study Tuned balance draw_plan export import_plans
    open_run read_graph report resume run score search square_lattice study synthetic_state triangular_lattice tune"""
MEMBERS = {
    "Run": "graph marginals plan plans posterior save settings",
    "Chain": "counters draws plan sample settings steps",
}
READING = (
    """pop_col id_col area_col boundary_col length_col attributes bridge bridge_nearest layer crs encoding decimal"""
)
RUNNING = """chains steps max_steps address cpus checkpoint_seconds max_restarts store_retry_seconds
    max_rhat max_tv min_ess metrics_port metrics_host metrics_linger"""
KEYS = f"""{READING} {RUNNING} out overwrite resume start_plan districts pop_dev gamma iso_weight county_col
    county_weight alpha_col beta_col election start_col seed warmup thin inner_steps tree_counts
    pop_weight cut_edge_weight split_weight pop_min pop_max max_iso max_splits tally record recom_frac wilson_frac
    rungs reference_plan"""
TABLES = "energy constraint ladder"
FLAGS = {
    "run": f"{KEYS} quiet",
    "resume": RUNNING,
    "study": f"{RUNNING} out check quiet",
    "search": f"{READING} out districts pop_dev whole minimize maximize keep min_difference steps max_steps seed",
    "status": "json",
    "verify": "",
    "import": f"{READING} graph out districts pop_dev whole like election skip one_chain ignore_weights overwrite",
    "tune": f"{READING} districts gamma weight target target_plan chains cpus min_ess max_steps max_trials json quiet",
    "score": f"{READING} plan out json election tally county_col crosswalk block_pop shade overwrite",
    "export": "format out chain every draw match plan shapes crosswalk overwrite",
    "balance": f"{READING} plan out people unit_col crosswalk chain draw tally above json overwrite",
    "inspect": f"{READING} districts json",
    "generate": "out nodes rows columns seed plan_out districts overwrite",
}
INSPECTED = """file format synthetic nodes edges components population pop_col id_col first_ids geometry empty_nodes
    largest_components columns edge_columns elections county_col notes problems command"""


def test_python_names():
    assert cyclewalk.__all__ == NAMES.split()
    assert [getattr(cyclewalk, name).__name__ for name in cyclewalk.__all__] == NAMES.split()
    for owner, members in MEMBERS.items():
        assert set(members.split()) <= set(dir(getattr(cyclewalk, owner)))


def test_configuration_keys():
    assert {*KEYS.split(), *TABLES.split()} - set(all_settings()) == set()


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    parameters = typer.main.get_command(build_app()).commands[command].params
    present = {flag for parameter in parameters for flag in parameter.opts}
    assert {"--" + name.replace("_", "-") for name in FLAGS[command].split()} - present == set()


def test_fields_of_tune():
    promised = "weight value value_error matched quantity mean mcse target target_mcse seed trials"
    assert set(promised.split()) - {field.name for field in dataclasses.fields(cyclewalk.Tuned)} == set()


def test_fields_of_inspect():
    assert set(INSPECTED.split()) - {field.name for field in dataclasses.fields(Inspection)} == set()
