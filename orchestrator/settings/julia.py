"""Translate a configuration file of CycleWalk.jl's runner script into our flat settings, for `toml_files`.

A key that would change the distribution and has no counterpart here is refused. A key that only shapes CycleWalk.jl's
output, or that its plain runner (the one with no annealing or tempering) ignores, is left out and named in a note.
"""

import ast
import contextlib
import math
import operator
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cyclewalk.core.errors import InputError, did_you_mean, some
from cyclewalk.core.population import balance
from cyclewalk.core.spec import ChainSpec
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.inputs.settings import ReadOptions
from cyclewalk.orchestrator.settings.validation import parse_group

# CycleWalk.jl's keys, as "table.key", are in the next three tables: those that we rename, convert and ignore.
_SAME_MEANING = {
    "plans.num_dists": "districts",
    "plans.pop_dev": "pop_dev",
    "plans.pop_col": "pop_col",
    "plans.area_col": "area_col",
    "plans.node_border_col": "boundary_col",
    "plans.edge_perimeter_col": "length_col",
    "mcmc.cycle_walk_steps": "steps",
    "run.cycle_walk_out_freq": "thin",
}
_TRANSLATED = (
    "plans.map_directory",
    "plans.map_file",
    "plans.geo_units",
    "plans.derive",
    "plans.node_data",  # needs no setting, since we keep every column
    "mcmc.two_cycle_walk_frac",
    "run.thread_id",
    "run.rng_seed_base",
    "run.atlasNameBase",
    "run.outputDirectory",
    "plans.writer_stats",
    "run.writer_stats",
)
_OUTPUT_ONLY = (
    "run.compress",
    "run.run_diagnostics",
    "run.output_districting",
    "run.io_mode",
    "run.description",
    "run.blas_threads",
)
# Our weight for each of CycleWalk.jl's energies. gamma and iso_weight are also named parameters in its [measure] table.
_PARAMETERS = {"get_log_spanning_forests": "gamma", "get_isoperimetric_score": "iso_weight"}
_ENERGIES = _PARAMETERS | {"get_cut_edge_sum": "cut_edge_weight"}
_VRA_SCORE = "build_performant_vra_score"
# Our name under `record` for each statistic of CycleWalk.jl's that we record only on request.
_RECORDS = {
    "get_log_spanning_trees": "log_trees",
    "get_log_spanning_forests": "log_trees",
    "get_diameters": "tree_diameter",
}
_ALWAYS_RECORDED = ("get_cut_edge_sum", "get_isoperimetric_scores", "get_isoperimetric_score")
_SCHEDULES = ("weight_start", "weight_path")  # how a weight changes during annealing or tempering
_ENERGY_KEYS = ("name", "weight", *_SCHEDULES, "args", "kwargs", "context", "desc")
# How settings are abbreviated in a run's name.
_WEIGHT_TAGS = {"gamma": "gamma", "iso_weight": "iso", "cut_edge_weight": "cut"}
_FLAG_TAGS = {"districts": "districts", "pop_dev": "popdev", "inner_steps": "inner", "seed": "seed"}
_ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_POPULATION_FLAGS = {"districts", "pop_dev", "pop_min", "pop_max", "pop_col", "attributes"}  # these move the bounds
# The flags that can change the distribution, through the target or the map.
_TARGET_FLAGS = {*Target.model_fields, *ReadOptions.model_fields} - {"beta_col", "id_col", "start_plan"}
_SEED_BASE, _SEED_STRIDE = 454_190, 15_123  # CycleWalk.jl's seed is base + stride * thread_id


def is_julia(document: Mapping[str, Any]) -> bool:
    return any(key.lower() == "plans" and isinstance(table, dict) for key, table in document.items())


def translate(document: Mapping[str, Any], path: Path, flags: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    """Return our flat settings for a CycleWalk.jl configuration. `flags` are those given on the command line."""
    given, measure = _flatten(document, path)
    values = {ours: given[theirs] for theirs, ours in _SAME_MEANING.items() if theirs in given}
    values["graph"] = _find_map(given, path)
    values |= _weights(measure, path, flags, notes)
    statistics = [*_text_list(given, "plans.writer_stats", path), *_text_list(given, "run.writer_stats", path)]
    values["record"] = [_RECORDS[name] for name in statistics if name in _RECORDS]

    unit_columns = _text_list(given, "plans.geo_units", path)
    if len(unit_columns) > 1:
        raise InputError(
            f"{path}: plans.geo_units has {len(unit_columns)} levels, and only one is supported. Give the one "
            "column that names each unit."
        )
    derived = given.get("plans.derive", {})
    if not isinstance(derived, dict) or not set(derived) <= set(unit_columns):
        raise InputError(f"{path}: under [plans.derive], only the column in geo_units is supported.")
    if unit_columns:
        values["id_col"] = _id_pattern(derived[unit_columns[0]], path) if derived else unit_columns[0]
    if "mcmc.two_cycle_walk_frac" in given:
        share = given["mcmc.two_cycle_walk_frac"]
        if not _is_number(share) or not 1e-4 <= share <= 1:
            raise InputError(f"{path}: mcmc.two_cycle_walk_frac must be from 0.0001 to 1, not {share!r}.")
        values["inner_steps"] = max(1, round((1 - share) / share))  # 1-tree moves for each 2-tree move
    base, thread = given.get("run.rng_seed_base", _SEED_BASE), given.get("run.thread_id", 1)
    if not (isinstance(base, int) and isinstance(thread, int)):
        raise InputError(f"{path}: run.rng_seed_base and run.thread_id must be whole numbers.")
    values["seed"] = base + _SEED_STRIDE * thread
    if stems := _text_list(given, "run.atlasNameBase", path):
        prefix = Path(*_text_list(given, "run.outputDirectory", path), f"{stems[0]}_thread{thread}")
        values["out"], untagged = f"{prefix}{_name_suffix(given, values, flags)}.zarr", f"{prefix}.zarr"
        resumes_another = flags.get("resume") and "out" not in flags and values["out"] != untagged
        if resumes_another and os.path.isdir(untagged):  # noqa: PTH112 (never raises)
            notes.append(f"--resume does not continue the run in {untagged}. For that, give it as --out.")

    values |= _settings_from_map(values, path, flags)

    shown = ("gamma", "iso_weight", "inner_steps", "alpha_col", "pop_min", "pop_max")
    used = {key: flags.get(key, values[key]) for key in shown if key in values}
    notes.append(
        f"Read {path.name} as a CycleWalk.jl configuration: "
        f"{', '.join(f'{key} = {value}' for key, value in used.items())}. {_comparison(values, path, flags)}"
    )
    unused = [key for key in _OUTPUT_ONLY if key in given]
    if unused := unused + [name for name in statistics if name not in (*_RECORDS, *_ALWAYS_RECORDED)]:
        notes.append(f"Not used, as they only shape CycleWalk.jl's output: {', '.join(unused)}.")
    return values


def _comparison(values: Mapping[str, Any], path: Path, flags: Mapping[str, Any]) -> str:
    """Say whether the file, with these flags, gives the distribution that it does in CycleWalk.jl."""
    # In CycleWalk.jl, --gamma and --iso-weight set a parameter, which the file's weight may multiply or ignore. Our
    # flags set the weight itself, so the two programs can disagree. `_evaluate` only turns the flag into a number.
    differences = [
        f"{key} = {values[key]}"
        for key in _PARAMETERS.values()
        if key in flags and _evaluate(flags[key], {}, path) != values[key]
    ]
    if differences:
        return (
            f"The distribution differs: a flag here sets the weight itself, and with the same flags CycleWalk.jl would "
            f"use {' and '.join(differences)}. To match that, change the number under [measure] and leave out the flag."
        )
    if changed := sorted(_TARGET_FLAGS.intersection(flags).difference(_PARAMETERS.values())):
        return f"The distribution may differ, since these were set outside the file: {', '.join(changed)}."
    return "The distribution is the same; the draws are not, and they follow a warm-up."


def _name_suffix(given: Mapping[str, Any], values: Mapping[str, Any], flags: Mapping[str, Any]) -> str:
    """Return the end of a run's name, such as _frac0.1_gamma0.5, which tells it from the other runs of a sweep.

    The number of steps is left out, so that a run can be extended under the same name.
    """
    weights = {tag: flags.get(key, values.get(key, 0)) for key, tag in _WEIGHT_TAGS.items()}
    weights |= {f"{energy['name']}_": energy["weight"] for energy in values["energy"]}
    tags = {"frac": given["mcmc.two_cycle_walk_frac"]} if "mcmc.two_cycle_walk_frac" in given else {}
    tags |= {tag: weight for tag, weight in weights.items() if _number_text(weight) != "0"}
    tags |= {tag: flags[key] for key, tag in _FLAG_TAGS.items() if key in flags}
    return "".join(f"_{tag}{_number_text(number)}" for tag, number in tags.items())


def _number_text(number: Any) -> str:
    """Write a number exactly, and in one way however it was typed."""
    text = str(number)
    with contextlib.suppress(ValueError):
        return str(int(text))
    with contextlib.suppress(ValueError):
        return repr(float(text) or 0.0).removesuffix(".0")  # `or` turns -0.0 into 0.0
    return text  # it is not a number, which validation reports later


def _settings_from_map(values: Mapping[str, Any], path: Path, flags: Mapping[str, Any]) -> dict[str, Any]:
    """Read the map, and return the settings that make us treat it as CycleWalk.jl does.

    CycleWalk.jl weighs trees by the edge column `CONNECTIONS` without being asked, so that becomes alpha_col. It also
    rounds the population bounds in floating point. Where that gives other bounds than ours, its bounds are used.
    """
    from cyclewalk.orchestrator.inputs.graph import read_bare_graph, with_population
    from cyclewalk.orchestrator.inputs.maps.raw import CONNECTIONS

    graph, added = read_bare_graph(values["graph"], ReadOptions()), {}
    if CONNECTIONS in graph.edge_columns and (graph.edge_columns[CONNECTIONS] != 1).any():
        added["alpha_col"] = CONNECTIONS
        if values.get("cut_edge_weight"):
            raise InputError(
                f"{path} uses get_cut_edge_sum, which on this map adds up the edge column {CONNECTIONS}. Only a count "
                "of cut edges is supported, and that would sample another distribution."
            )
    if "pop_dev" not in values or flags.keys() & _POPULATION_FLAGS:
        return added
    with contextlib.suppress(InputError):  # validation reports a bad setting later
        spec = parse_group(ChainSpec, {key: values[key] for key in ("districts", "pop_dev") if key in values})
        graph = with_population(graph, parse_group(ReadOptions, {"pop_col": values.get("pop_col")}))
        ours, ideal = balance(graph, spec), float(graph.population.sum()) / spec.districts
        theirs = math.ceil((1 - spec.pop_dev) * ideal), math.floor((1 + spec.pop_dev) * ideal)
        if theirs != (ours.lowest / ours.scale, ours.highest / ours.scale):
            return added | {"pop_min": theirs[0], "pop_max": theirs[1]}
    return added


def _flatten(document: Mapping[str, Any], path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the keys outside [measure], named "table.key", and the [measure] table itself."""
    known = {key.lower(): key for key in (*_SAME_MEANING, *_TRANSLATED, *_OUTPUT_ONLY)}
    given, measure, unknown = {}, {}, []
    for title, table in document.items():
        if title.lower() == "measure" and isinstance(table, dict):
            measure = _lowercase_keys(table, path)
        elif title.lower() in ("plans", "mcmc", "run") and isinstance(table, dict):
            for key, value in _lowercase_keys(table, path).items():
                if (name := f"{title.lower()}.{key}") in known:
                    given[known[name]] = value
                else:
                    unknown.append(name)
        else:
            unknown.append(f"[{title}]" if isinstance(table, dict) else title)
    if unknown:
        raise InputError(
            f"{path} is a CycleWalk.jl configuration with settings that are not supported: "
            f"{some(unknown, 20)}.{did_you_mean(unknown[0], known.values())} Only those of its plain "
            "Cycle Walk runner are."
        )
    return given, measure


def _lowercase_keys(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError(f"{path} has keys that differ only in letter case, among {some(list(table), 20)}.")
    return lowered


def _text_list(table: Mapping[str, Any], key: str, path: Path) -> list[str]:
    value = table.get(key, [])
    words = value if isinstance(value, list) else [value]
    if not all(isinstance(word, str) and "\0" not in word for word in words):
        raise InputError(f"{path}: {key} must be text, or a list of texts.")
    return words


def _id_pattern(expression: Any, path: Path) -> str:
    """Translate a Julia concatenation such as county * "_" * precinct into our {county}_{precinct}."""
    term = r'\s*(?:"([^"{}\\]*)"|([^\W\d]\w*))\s*'
    if not isinstance(expression, str) or not re.fullmatch(rf"{term}(?:\*{term})*", expression):
        raise InputError(f"{path}: under [plans.derive], only columns and quoted texts joined by * are supported.")
    return "".join(f"{{{column}}}" if column else text for text, column in re.findall(term, expression))


def _find_map(given: Mapping[str, Any], path: Path) -> str:
    if "plans.map_file" not in given:
        raise InputError(f"{path} must name the graph's file in plans.map_file.")
    relative = Path(*_text_list(given, "plans.map_directory", path), *_text_list(given, "plans.map_file", path))
    # CycleWalk.jl's paths are relative to the working directory. In its examples, that is the folder above the file's.
    candidates = (relative, path.parent / relative, path.parent / ".." / relative)
    found = next((file for file in candidates if os.path.isfile(file)), None)  # noqa: PTH113 (never raises)
    if found is None:
        raise InputError(
            f"{path} names the graph {relative}, which is not under the working directory, the file's "
            "folder or the folder above that."
        )
    return str(found)


def _weights(measure: Mapping[str, Any], path: Path, flags: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    """Translate the [measure] table into our weights, and a list of further energies under "energy"."""
    weights = dict.fromkeys(_PARAMETERS.values(), 0.0)
    parameters = weights | {key: value for key, value in measure.items() if _is_number(value)}
    parameter_keys = [key for key in measure if key not in ("energy", "measure_scores", "weights")]
    if not_numbers := [key for key in parameter_keys if not _is_number(measure[key])]:
        raise InputError(f"{path}: under [measure], {some(not_numbers)} must be a number.")
    # As in CycleWalk.jl, a flag changes the named parameter, and with it every weight whose formula uses the parameter.
    parameters |= {key: _evaluate(flags[key], {}, path) for key in weights if key in flags}
    blocks = measure.get("energy", [])
    if not isinstance(blocks, list) or not all(isinstance(block, dict) for block in blocks):
        raise InputError(f"{path}: write each energy under a heading [[measure.energy]].")
    if blocks and "measure_scores" in measure:
        raise InputError(f"{path} has both [[measure.energy]] and measure_scores; keep one.")
    scores = _text_list(measure, "measure_scores", path)
    score_weights = measure.get("weights", {})
    if not isinstance(score_weights, dict) or (score_weights and blocks):
        raise InputError(f"{path}: [measure.weights] must be a table, and goes only with measure_scores.")
    # Rewrite the short form, a list of names in measure_scores, as [[measure.energy]] blocks.
    blocks = blocks or [{"name": name, "weight": _PARAMETERS.get(name, score_weights.get(name, 1))} for name in scores]

    seen, unsupported, schedules = set(), [], []
    further_energies: list[dict[str, Any]] = []
    for block in (_lowercase_keys(block, path) for block in blocks):
        if unknown := [key for key in block if key not in _ENERGY_KEYS]:
            raise InputError(
                f"{path}: an energy has keys that are not supported: {some(unknown)}."
                f"{did_you_mean(unknown[0], _ENERGY_KEYS)} Its keys are {', '.join(_ENERGY_KEYS)}."
            )
        if not {"name", "weight"} <= set(block):
            raise InputError(f"{path}: an energy takes a name and a weight, but one has {some(list(block))}.")
        name, weight = str(block["name"]), _evaluate(block["weight"], parameters, path)
        schedules += [f"{key} of {name}" for key in _SCHEDULES if key in block]
        if name in seen:
            raise InputError(f"{path} lists the energy {name} twice.")
        if name in _ENERGIES and not any(block.get(key) for key in ("args", "kwargs", "context")):
            weights[_ENERGIES[name]] = weight
            seen.add(name)
        elif weight and name == _VRA_SCORE:
            energy = _performance_energy(block, path)
            further_energies.append(energy | {"weight": weight, "name": f"performance_{len(further_energies) + 1}"})
        elif weight:  # an energy of weight 0 changes nothing, so it need not be supported
            unsupported.append(name)
    if unsupported:
        raise InputError(
            f"{path} uses energies that are not supported: {some(unsupported)}. Leaving them out would "
            f"sample another distribution. Supported: {', '.join(_ENERGIES)}, {_VRA_SCORE}."
        )
    if schedules:
        notes.append(
            f"Not used, as only CycleWalk.jl's annealing and tempering follow them: {', '.join(schedules)}. "
            "As in its plain runner, each energy keeps its weight throughout."
        )
    return {**weights, "energy": further_energies}


def _performance_energy(block: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Translate the arguments of build_performant_vra_score into a performance energy."""
    match block:
        case {"args": [list(elections)], "kwargs": {"target_districts": districts, **rest}}:
            weights = rest.pop("weights", [1.0] * len(elections))
            if not rest and isinstance(weights, list) and len(weights) == len(elections):
                contests = [{"stages": one, "weight": weight} for one, weight in zip(elections, weights, strict=True)]
                return {"kind": "performance", "elections": contests, "districts": districts}
    raise InputError(
        f"{path}: {_VRA_SCORE} takes the list of elections in args, and in kwargs target_districts and, "
        "if wanted, weights with one number for each election."
    )


def _evaluate(weight: Any, parameters: Mapping[str, float], path: Path) -> float:
    """Work out a weight that is a number, or arithmetic on named parameters such as "2 * gamma". No code is run."""

    def value_of(node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as number) if _is_number(number):
                return float(number)
            case ast.Name(id=name):
                return float(parameters[name])
            case ast.UnaryOp(op=sign, operand=operand):
                return _ARITHMETIC[type(sign)](value_of(operand))
            case ast.BinOp(left=left, op=operation, right=right):
                return _ARITHMETIC[type(operation)](value_of(left), value_of(right))
        raise ValueError

    text = str(weight).strip().lower().replace("^", "**")
    try:
        if len(text) <= 200 and math.isfinite(value := value_of(ast.parse(text, mode="eval").body)):
            return value
    except (ArithmeticError, KeyError, SyntaxError, ValueError):
        pass
    raise InputError(
        f"{path}: cannot work out the weight {text[:80]!r}. Use a number, or + - * / ^ over the numbers "
        "named under [measure]."
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
