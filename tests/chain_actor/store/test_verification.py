"""`verify` passes a sound run, and finds damaged files, invalid plans and wrong values."""

import json

import numpy as np
import pytest
import zarr
from typer.testing import CliRunner

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.chain_actor.store.verification import verify
from cyclewalk.chain_actor.store.writer import ChainWriter
from cyclewalk.core import legality
from cyclewalk.core.errors import CyclewalkError
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.cli.app import build_app
from tests.chain_actor.hand_run import SPEC, HandRun, unbroken


def faults(location):
    try:
        return verify(RunStore(location)).faults
    except CyclewalkError as error:
        return [str(error)]


def planted(run, draws):
    """What verify makes of these draws, committed as if a chain had taken them."""
    writer = ChainWriter(run.files, run.manifest, 0, 0, 1)
    writer.append(draws)
    writer.commit(1, {}, {}, {})
    return verify(RunStore(run.finish(len(draws))))


def varied(**settings):
    return ChainSpec(**SPEC.model_dump() | settings)


def test_the_command_passes_a_sound_run_and_names_a_missing_chunk(finished):
    result = CliRunner().invoke(build_app(), ["verify", str(finished)])
    assert result.exit_code == 0
    assert "60 plans" in result.stdout
    (finished / "plans/assignment/c.1.2.0").unlink()
    result = CliRunner().invoke(build_app(), ["verify", str(finished)])
    assert result.exit_code == 1
    assert "plans/assignment/c.1.2.0 is missing (chain 1, draws 16 to 23)" in result.stdout


@pytest.mark.parametrize("damage", ["delete", "truncate", "flip"])
def test_damage_to_any_file_that_a_reader_or_a_resume_needs_is_found(tmp_path, damage):
    HandRun.create(tmp_path).sample(9, 11).finish(10)
    unneeded = {"journal/zarr.json", "journal/sessions/0000000000.end.json"}
    unneeded.add("journal/chains/0/commits/0000000000.json")  # a claim, which holds nothing of its own
    paths = [path for path in tmp_path.rglob("*") if path.is_file() and str(path.relative_to(tmp_path)) not in unneeded]
    assert len(paths) > 50
    for path in paths:
        if damage == "flip" and path.name == "zarr.json":
            continue  # the next test alters what matters in these
        data = path.read_bytes()
        middle = len(data) // 2
        path.unlink()
        if damage != "delete":
            path.write_bytes(data[:middle] + (bytes([data[middle] ^ 4]) + data[middle + 1 :]) * (damage == "flip"))
        assert faults(tmp_path), path
        path.write_bytes(data)
    assert not faults(tmp_path)


def test_a_lost_only_checkpoint_is_not_said_to_have_one_before_it(tmp_path):
    HandRun.create(tmp_path).sample(3)
    (checkpoint,) = (tmp_path / "journal/chains/0/checkpoints").iterdir()
    checkpoint.unlink()
    (fault,) = faults(tmp_path)
    assert fault.endswith(".zip is missing or damaged; 'cyclewalk resume' repeats any steps that were lost")


@pytest.mark.parametrize("key", ["zarr.json", "plans/assignment/zarr.json"])
def test_a_shape_that_would_show_uncommitted_draws_is_found(finished, key):
    metadata = json.loads((finished / key).read_bytes())
    node = metadata["consolidated_metadata"]["metadata"]["plans/assignment"] if key == "zarr.json" else metadata
    node["shape"][1] = 40
    (finished / key).write_text(json.dumps(metadata))
    assert "plans/assignment/zarr.json" in faults(finished)[0]


@pytest.mark.parametrize("draw", [3, 18, 26])
def test_a_valid_plan_put_in_place_of_another_through_zarr_is_found(finished, draw):
    plans = zarr.open_array(finished / "plans/assignment", mode="r+")
    plans[0, draw] = (plans[0, draw] + 1) % 3
    assert [fault.split(" (")[0] for fault in faults(finished)] == [
        f"plans/assignment/c.0.{draw // 8}.0 has been altered"
    ]


def test_invalid_plans_and_wrong_values_are_found_though_their_checksums_hold(tmp_path):
    run, draws = HandRun.create(tmp_path), unbroken(0, 12)
    draws.plans[2] = np.arange(36) % 3
    draws.plans[5] = np.repeat([0, 1, 2], [24, 6, 6])
    draws.plans[7][draws.plans[7] == 2] = 9
    draws.values[10, -1] += 0.001
    found = planted(run, draws).faults
    assert len(found) == 4
    for fault, words in zip(
        found, [("2 ", "connected"), ("5 ", "population"), ("7 ", "9"), ("10:", "vote")], strict=True
    ):
        assert f"draw {words[0]}" in fault
        assert words[1] in fault


def test_what_no_plan_determines_is_passed_over_by_name_and_the_rest_is_still_checked(tmp_path):
    spec = varied(record=["tree_diameter", "log_trees", "pop_deviation"])
    run, draws = HandRun.create(tmp_path, spec=spec), unbroken(0, 12, spec=spec)
    start = {observable.name: observable.start for observable in run.manifest.observables}
    draws.values[3, start["log_trees"]] += 0.001
    draws.values[9, start["pop_deviation"]] = np.nan
    found = planted(run, draws)
    assert found.faults == [
        "chain 0, draw 3: log_trees is not what its plan gives",
        "chain 0, draw 9: pop_deviation is not what its plan gives",
    ]
    assert found.notes == ["A plan does not determine tree_diameter, so only its checksums were checked."]


def test_exactly_the_plans_that_break_a_hard_constraint_are_found(tmp_path):
    run, unconstrained = HandRun.create(tmp_path, spec=varied(max_iso=27)), unbroken(0, 40)
    ratios = next(one for one in run.manifest.observables if one.name == "isoperimetric")
    broken = np.flatnonzero(unconstrained.values[:, ratios.stop - 1] > 27)
    assert 0 < len(broken) < 40
    found = planted(run, unconstrained).faults
    assert [fault.split(" is no valid plan: It breaks the rule")[0] for fault in found] == [
        f"chain 0, draw {draw}" for draw in broken
    ]


def test_rules_are_set_up_once_a_chain_and_progress_has_a_total(tmp_path, monkeypatch):
    HandRun.create(tmp_path, 2, varied(max_iso=500)).sample(20).finish(20)
    built, build, seen = [], legality.Evaluator, []
    monkeypatch.setattr(legality, "Evaluator", lambda *arguments: built.append(1) or build(*arguments))
    found = verify(RunStore(tmp_path), lambda so_far: seen.append(so_far.plans_in_all))
    assert (found.faults, found.plans, set(seen)) == ([], 40, {40})
    assert len(built) == 2 * len(RunStore(tmp_path).spec.constraints)
