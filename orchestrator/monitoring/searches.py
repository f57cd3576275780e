"""What the terminal shows of a search: its best plan so far, and at the end its kept plans and why it stopped."""

import shlex

from cyclewalk.core.errors import plural, some
from cyclewalk.orchestrator.monitoring.progress import GoalProgress, NextStep, Progress, SearchProgress

NOT_A_SAMPLE = (
    "These plans were chosen for their scores. They are not a random sample, and show nothing about what is typical."
)


def value_text(goal: GoalProgress, value: float | None) -> str:
    if value is None:
        return "-"
    if goal.is_share:
        return f"{100 * value:.4g}%"
    return f"{value:,.0f}" if value.is_integer() else f"{value:.5g}"


def best_so_far(search: SearchProgress) -> str:
    if not search.kept:
        return ""
    scores = zip(search.goals, search.kept[0].values, strict=True)
    return "best " + ", ".join(f"{goal.score} {value_text(goal, value)}" for goal, value in scores)


def kept_rows(search: SearchProgress) -> list[list[str]]:
    """Tabulate the kept plans, under a row of headings."""
    rows = [["Draw", *(goal.score for goal in search.goals), "People moved from draw 0"]]
    for draw, plan in enumerate(search.kept):
        rows.append([str(draw), *map(value_text, search.goals, plan.values), f"{plan.difference:.1%}"])
    return rows


def how_it_ended(progress: Progress, search: SearchProgress) -> list[str]:
    """Say how long a finished search went on, why it stopped, and how far its best plan can be trusted."""
    searches, steps = len(progress.chains), search.rounds * progress.settings["thin"]
    subject = "One search" if searches == 1 else f"Each of {searches:,} independent searches"
    outcome = "had stopped improving" if search.settled else "might have improved with more"
    agreeing = f", and {search.agreeing:,} of the {searches:,} reached its scores" if searches > 1 else ""
    sentences = [
        f"{subject} took {steps:,} steps, in {plural(search.rounds, 'round')}, and the result {outcome}.",
        f"The best plan came in round {search.last_gain:,}{agreeing}. That does not prove that none is better.",
    ]
    if search.unmet:
        sentences.append(f"The best plan does not meet the goal {some(list(map(repr, search.unmet)))}.")
    if len(search.kept) < search.keep:
        bounds = " or missed a goal's bound" if any("=" in goal.goal for goal in search.goals) else ""
        sentences.append(
            f"Fewer than {search.keep:,} plans were kept, since the rounds' other results were too like these{bounds}."
        )
    return sentences


def next_step(progress: Progress, search: SearchProgress) -> tuple[NextStep, tuple[str, ...]]:
    """Return what to do next, as a code and in sentences."""
    command = f"cyclewalk resume {shlex.quote(progress.name)}"
    if progress.live:
        return "wait", ()
    if progress.state != "finished":
        return "resume", (f"To go on: {command}",)
    # `progress.steps` is set if the user fixed the length. A search that was still improving then needs no advice.
    if search.unmet or not (search.settled or progress.steps):
        return "resume", (f"To search for longer: {command} --steps {4 * search.rounds * progress.settings['thin']}",)
    return "none", ()
