"""Names in reports and exports that users' scripts rely on. Add to these lists; never take from them."""

from typing import get_args

import typer

import cyclewalk
from cyclewalk.core.terms import AnyConstraint, AnyEnergy
from cyclewalk.orchestrator.analysis.description import Description, InputFile
from cyclewalk.orchestrator.cli.app import build_app
from cyclewalk.orchestrator.report import records
from cyclewalk.orchestrator.settings.commands import Format

SCORING = "out overwrite election tally attributes encoding decimal county-col above perform where crosswalk block-pop"
FLAGS = {
    "report": f"{SCORING} plan json figures figure-format label title author caption headline first-figure section "
    "omit score",
    "export": f"{SCORING} format chain every draw match",
}
FIELDS = {
    records.Findings: """format state verdict converged synthetic cautions chains first_draw draws size quantile_levels
        plans quantities convergence run added_files added_notes commands report_version findings searches where
        elections methods references""",
    records.PlanReport: "name file districts allowed violations notes largest_deviation values by_district fairness",
    records.DistrictReport: "district population overlap values marginals",
    records.Finding: "kind text plan quantity district value median side as_extreme out_of percentile",
    records.QuantityReport: "name source topic title meaning ranked discrete is_share marginals",
    records.MarginalReport: """rank mean mcse sd quantiles least most rhat tv_max ess_bulk meets_rule histogram
        standings""",
    records.Standing: "plan value below equal above percentile mcse interval",
    records.Convergence: "rule rhat_max tv_max ess_min advice history steps proposals tempering round_trips",
    Description: """name run_id created synthetic units edges districts population population_bounds distribution notes
        bridges graph_sha256 files settings versions latest_versions""",
    InputFile: "role name sha256",
}


def test_flags_and_formats():
    commands = typer.main.get_command(build_app()).commands
    for name, flags in FLAGS.items():
        assert {f"--{flag}" for flag in flags.split()} <= {flag for one in commands[name].params for flag in one.opts}
    assert {"csv", "jsonl", "ben", "bendl", "atlas", "observables", "equivalency", "graph"} <= set(Format)


def test_fields_of_the_report():
    for record, names in FIELDS.items():
        assert set(names.split()) <= set(record.model_fields)


def test_every_term_has_a_public_name():
    for module, union in ((cyclewalk.energies, AnyEnergy), (cyclewalk.constraints, AnyConstraint)):
        assert set(get_args(get_args(union)[0])) <= {getattr(module, name) for name in module.__all__}
