"""The dashboards, panel by panel. Each panel's second argument says how to read it."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders.dashboard import Dashboard, DatasourceVariable, QueryVariable, Row
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

from dashboards.panels import (
    DATASOURCE,
    against_rank,
    bars,
    by_chain,
    grid,
    latest,
    lines,
    number,
    or_none,
    rate,
    series,
    words,
)

FOLDER = Path(__file__).parent / "grafana"
_OBSERVABLE = 'observable="$observable"'
_RHAT_DECIMALS = 4  # so that 1.0104 is not shown as its threshold
_ANY_IS_BAD = [(None, "green"), (1, "red")]


def at_a_glance() -> list[Any]:
    flagged = f"{latest(series('chain_outlying'))} + {latest(series('chain_frozen'))} > 0"
    return [
        words(
            "Verdict",
            "Pending until the run ends; only a converged run's figures can be relied on.",
            f"{latest(series('run_verdict'))} == 1",
            "{{verdict}}",
            named={"converged": "green", "not_converged": "red", "stuck": "red"},
        ),
        words(
            "Phase",
            "What the run was doing when it was last heard from.",
            f"{latest(series('run_phase'))} == 1",
            "{{phase}}",
            named={"failed": "red", "interrupted": "orange"},
        ),
        number(
            "Time left",
            "A rough extrapolation, unknown during warm-up and while R-hat is not falling.",
            f"max({series('run_remaining_seconds')})",
            "dtdurations",
        ),
        number(
            "Last heard from",
            "Seconds while the run is alive; more means that it has ended, hung or died.",
            f"time() - max(last_over_time({series('run_updated_timestamp_seconds')}[$__range]))",
            "dtdurations",
            [(None, "green"), (120, "orange")],
        ),
        words(
            "Alerts",
            "The alerts that are firing for this run; none means healthy, provided that the rules are loaded.",
            or_none('count by (alertname) (ALERTS{run="$run", alertstate="firing"})', "alertname"),
            "{{alertname}}",
            _ANY_IS_BAD,
        ).span(8),
        words(
            "What to do",
            "The next step; cyclewalk status gives the details and the command.",
            f"{latest(series('next_step'))} == 1",
            "{{text}}",
        ).span(12),
        words(
            "Furthest from the rule",
            "The marginal that holds convergence back; rank 0 is a quantity of the whole plan.",
            f"{latest(series('marginal_worst'))} == 1",
            "{{observable}} rank {{rank}}",
        ),
        words(
            "Outlying or frozen chains",
            "Chains that stand apart on the worst marginal, or whose recorded values have stopped changing.",
            or_none(flagged, "chain"),
            "{{chain}}",
            _ANY_IS_BAD,
        ),
        number(
            "Early draws left out",
            "Above 0, warm-up was too short, and the verdict leaves out this many draws of each chain.",
            latest(series("diagnostics_first_draw")),
            "short",
            [(None, "green"), (1, "orange")],
        ),
    ]


def convergence() -> list[Any]:
    def worst(name: str, how: str = "max") -> str:
        return f"{how} by (observable) ({series(name)})"

    return [
        lines(
            "R-hat",
            "The worst rank of each observable; chains agree once every line is under the threshold.",
            {"{{observable}}": worst("rhat"), "threshold": f"max({series('rhat_threshold')})"},
            "none",
        ).decimals(_RHAT_DECIMALS),
        lines(
            "Total variation between chains",
            "Between four pools of chains. Every line must get under the threshold; near the noise floor, only more "
            "draws are needed.",
            {
                "{{observable}}": worst("tv_pooled"),
                "noise floor": f"max({series('tv_pooled_floor_max')})",
                "one chain apart": f"max({series('tv_apart_max')})",
                "threshold": f"max({series('tv_threshold')})",
            },
            "none",
            log=True,
        ),
        lines(
            "Effective sample size",
            "The least of any rank; it must rise above the threshold, and levels off once live figures are thinned.",
            {
                "{{observable}} bulk": worst("ess_bulk", "min"),
                "{{observable}} tail": worst("ess_tail", "min"),
                "threshold": f"max({series('ess_threshold')})",
            },
            log=True,
        ),
        against_rank(
            "Marginals of $observable",
            "Percentiles over the ensemble of each plan's least district (rank 1), its next, and so on.",
            f"max by (rank, percentile) ({latest(series('marginal_value', _OBSERVABLE))})",
        ),
        grid(
            "Diagnostics of $observable",
            "Sort by a column to find the ranks that mix slowest.",
            ["rank"],
            {
                heading: latest(series(name, _OBSERVABLE))
                for heading, name in {
                    "Mean": "marginal_mean",
                    "Std. error": "marginal_mcse",
                    "R-hat": "rhat",
                    "Gelman-Rubin": "gelman_rubin",
                    "TV": "tv_pooled",
                    "Mean TV": "tv_mean",
                    "TV noise": "tv_pooled_floor",
                    "Bulk ESS": "ess_bulk",
                }.items()
            },
            {"R-hat": _RHAT_DECIMALS, "Gelman-Rubin": _RHAT_DECIMALS, "TV": 3, "Mean TV": 3, "TV noise": 3},
        ),
    ]


def throughput() -> list[Any]:
    return [
        lines(
            "Steps a second",
            "Chains should be alike and steady; one that falls behind holds up every diagnostic.",
            {"chain {{chain}}": rate(by_chain("steps_total"), "chain")},
        ),
        lines(
            "Draws a chain",
            "The draws that every chain has, beside the number at which the run is expected to end.",
            {"taken": f"max({series('run_draws')})", "expected": f"max({series('run_expected_draws')})"},
        ),
        lines(
            "Steps per effective sample",
            "The cost of one independent draw at the slowest rank; if it keeps rising, chains are not mixing.",
            {"{{observable}}": f"max by (observable) ({series('steps_per_effective_sample')})"},
            log=True,
        ),
    ]


def chain_health() -> list[Any]:
    return [
        lines(
            "Acceptance",
            "The share of steps that change the plan; a chain near zero is frozen.",
            {"chain {{chain}}": _share("proposals_accepted_total", "steps_total")},
            "percentunit",
        ),
        lines(
            "Chains by state",
            "Waiting chains have no CPU and take turns; restarting ones lost their worker.",
            {"{{state}}": f"sum by (state) ({by_chain('chain_state')})"},
        ),
        lines(
            "Age of the last checkpoint",
            "The work that a crash would cost; it should fall back every --checkpoint-seconds.",
            {"chain {{chain}}": f"time() - max by (chain) ({by_chain('checkpoint_timestamp_seconds')})"},
            "s",
        ),
        grid(
            "Chains",
            "Totals over the whole run, resumes included; draws that are not yet saved are redone after a crash.",
            ["chain"],
            {
                "Steps": latest(by_chain("steps_total")),
                "Draws": latest(by_chain("draws_total")),
                "Saved": latest(by_chain("saved_draws")),
                "Restarts": latest(by_chain("restarts_total")),
            },
        ),
        lines(
            "Restarts and store errors",
            "A step up is a fault that was survived; a steady climb needs attention.",
            {"restarts": f"sum({by_chain('restarts_total')})", "store errors": f"sum({series('store_errors_total')})"},
        )
        .span(12)
        .height(9),
    ]


def tempering() -> list[Any]:
    few = f"{latest(by_chain('chain_few_round_trips'))} == 1"
    return [
        lines(
            "Round trips",
            "Plans that went from the target to the easiest rung and back; every chain's count should keep rising.",
            {"chain {{chain}}": f"max by (chain) ({by_chain('round_trips_total')})"},
        ),
        lines(
            "Swaps accepted at the worst gap",
            "A ladder is only as good as its worst gap; under 20%, use more --rungs.",
            {"chain {{chain}}": f"min by (chain) ({by_chain('chain_swap_ratio_min')})"},
            "percentunit",
        ),
        words(
            "Chains with too few round trips",
            "Tempering has done little for these chains; none is also what a run without tempering shows.",
            or_none(few, "chain"),
            "{{chain}}",
            _ANY_IS_BAD,
        )
        .span(8)
        .height(8),
        bars(
            "Swaps accepted with the next rung",
            "Rung 1 is the easiest; the bars should be about level, and near one half.",
            f"max by (rung) ({latest(series('rung_swap_ratio'))})",
            "rung",
            "percentunit",
        ).height(9),
        grid(
            "Rungs",
            "The measure on each rung, as spaced in warm-up; the last is the target, and the only one recorded.",
            ["rung"],
            {
                "Gamma": latest(series("rung_gamma")),
                "Iso weight": latest(series("rung_iso_weight")),
                "Energy scale": latest(series("rung_energy_scale")),
            },
        ),
    ]


def rejections() -> list[Any]:
    rejected, steps = rate(by_chain("proposals_rejected_total"), "reason"), rate(by_chain("steps_total"))
    return [
        lines(
            "Why steps are rejected",
            "Mostly no_balanced_cut points to tight population bounds, and metropolis to strong weights.",
            {"{{reason}}": f"{rejected} / on () group_left () {steps}"},
            "percentunit",
        ).span(12),
        lines(
            "Blocks kept",
            "The share of blocks that survive their count of spanning trees; empty if the run uses no blocks.",
            {"chain {{chain}}": _share("blocks_kept_total", "blocks_total")},
            "percentunit",
        ).span(12),
    ]


def move_sizes() -> list[Any]:
    panels = []
    for measure, size in {
        "population_moved": "population moved, as a share of a district",
        "nodes_moved": "nodes moved",
        "cycle_length": "cycle length",
    }.items():
        selector = f'measure="{measure}"'
        proposed, accepted = (
            f"sum by (size) ({latest(series(name, selector))})"
            for name in ("moves_proposed_total", "moves_accepted_total")
        )
        panels += [
            bars(f"Proposals by {size}", "How often moves of each size were proposed.", proposed, "size", "short"),
            bars(
                f"Acceptance by {size}",
                "If only the smallest moves are accepted, the chain mixes slowly.",
                f"{accepted} / {proposed}",
                "size",
                "percentunit",
            ),
        ]
    return panels


def _share(part: str, whole: str) -> str:
    return f"{rate(by_chain(part), 'chain')} / {rate(by_chain(whole), 'chain')}"


def _variable(name: str, selected: str) -> Any:
    return (
        QueryVariable(name)
        .label(name.capitalize())
        .datasource(DATASOURCE)
        .query(f"label_values({selected}, {name})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.NATURAL_ASC)
    )


def _board(uid: str, title: str, rows: Mapping[str, Sequence[Any]], *variables: Any) -> str:
    board = Dashboard(title).uid(uid).tags(["cyclewalk"]).refresh("10s").time("now-15m", "now")
    board.tooltip(model.DashboardCursorSync.CROSSHAIR)
    for variable in (
        DatasourceVariable("datasource").label("Data source").type("prometheus"),
        _variable("run", "cyclewalk_run_info"),
        _variable("chain", series("steps_total")).multi(True).include_all(True).all_value(".*").current(_all()),
        *variables,
    ):
        board.with_variable(variable)
    for heading, panels in rows.items():
        board.with_row(Row(heading))
        for panel in panels:
            board.with_panel(panel)
    built = board.build()
    for place, panel in enumerate(built.panels or [], start=1):
        panel.id_val = place
    return json.dumps(built, cls=JSONEncoder, indent=2, sort_keys=True) + "\n"


def _all() -> model.VariableOption:
    return model.VariableOption(selected=True, text="All", value="$__all")


def rendered() -> dict[str, str]:
    """Return each dashboard's JSON, by file name."""
    run = {
        "At a glance": at_a_glance(),
        "Convergence": convergence(),
        "Throughput": throughput(),
        "Chain health": chain_health(),
        "Tempering (only with --rungs or a ladder)": tempering(),
    }
    proposals = {"Rejections": rejections(), "Size of moves": move_sizes()}
    return {
        "run.json": _board("cyclewalk-run", "Cycle Walk: run", run, _variable("observable", series("marginal_mean"))),
        "proposals.json": _board("cyclewalk-proposals", "Cycle Walk: proposals", proposals),
    }
