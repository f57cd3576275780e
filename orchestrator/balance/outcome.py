"""What balancing a plan did, as a record and in sentences."""

from collections.abc import Iterator

from cyclewalk.core.errors import plural, some
from cyclewalk.orchestrator.inputs.plans.parts import list_labels
from cyclewalk.orchestrator.monitoring.progress import Record
from cyclewalk.orchestrator.report.sheet import ScoreSheet, people_text, score_text

NOT_A_DRAW = (
    "The balanced plan is not an exact draw from any ensemble, even if the plan that it came from was. "
    "Its blocks were chosen to make the populations equal."
)


class Moved(Record):
    """The blocks that went from one district to another."""

    giver: str  # the label of the district that the blocks left
    taker: str  # the label of the district that they joined
    people: int  # the population of those blocks
    blocks: tuple[str, ...]  # the blocks' ids


class Divided(Record):
    """How one kind of region is divided, before and after."""

    regions: str  # what the regions are called, such as "counties"
    before: int  # how many of them lay in more than one district before balancing
    after: int  # how many do after balancing
    newly: tuple[str, ...]  # the names of the regions that now lie in more districts than before


class KeptShare(Record):
    """The districts that were above a group's share, and had to stay above it."""

    group: str  # the group of people whose share is measured
    share: float  # the threshold, such as 0.5
    districts: tuple[str, ...]  # the labels of the districts that were above the threshold before balancing
    lost: tuple[str, ...]  # those of them that are no longer above it


class Balance(Record):
    format: int = 1  # the version of this JSON layout
    plan: str  # the name of the plan that was balanced
    drawn_on: str  # the units that the plan was drawn on, such as block groups
    balanced: bool  # whether `range_after` is at most `people`, and no district in `shares` was lost
    people: int  # the goal: the most people by which the largest district may exceed the smallest
    range_before: int  # the largest district's population minus the smallest's, before balancing
    range_after: int  # the same difference after balancing
    moved: tuple[Moved, ...]
    mended: int  # the number of blocks that were moved first, to make every district connected
    islands: int  # the number of parts of the map that no edge joins to the main part
    divided: tuple[Divided, ...]  # how many counties, precincts and the like are split, before and after
    shares: tuple[KeptShare, ...]  # the districts that had to stay above a group's share, and whether they did
    sheet: ScoreSheet  # the scores of the plan before and after, both on the blocks
    shortcoming: str | None  # sentences on what was not achieved; null if the plan is balanced
    cautions: tuple[str, ...]
    notes: tuple[str, ...]

    def lines(self) -> Iterator[str]:
        """Say what moved, and how each score changed."""
        blocks, people = sum(len(move.blocks) for move in self.moved), sum(move.people for move in self.moved)
        yield (
            f"{'Balanced' if self.balanced else 'NOT BALANCED'}: the largest and smallest districts differ by "
            f"{persons(self.range_after)}. In {self.plan}, drawn on {self.drawn_on}, they differed by "
            f"{self.range_before:,}."
        )
        yield f"Moved {plural(blocks, 'block')} with {persons(people)}{':' if blocks else '.'}"
        for move in self.moved:
            blocks_text = plural(len(move.blocks), "block")
            yield f"  district {move.giver} to {move.taker}: {blocks_text}, {persons(move.people)}"
        yield "Every district is connected" + (", if each island is taken alone." if self.islands else ".")
        for level in self.divided:
            newly = f" Divided further: {some(level.newly, 10)}." if level.newly else ""
            yield f"Split {level.regions}: {level.before:,} before, {level.after:,} after.{newly}"
        for share in self.shares:
            if kept := [district for district in share.districts if district not in share.lost]:
                yield f"Still above {100 * share.share:.10g}% {share.group}: {list_labels('district', kept, 20)}."
        yield from self._score_lines()

    def _score_lines(self) -> Iterator[str]:
        """Yield a table of each district's scores, and then the whole plan's scores by topic."""
        before, after = self.sheet.plans
        scores = self.sheet.district_scores
        rows = [["district", *(score.name for score in scores)]]
        for old, new in zip(before.by_district, after.by_district, strict=True):
            texts = [[score_text(row.values.get(score.name), score) for row in (old, new)] for score in scores]
            texts[0] = [people_text(row.values.get(scores[0].name)) for row in (old, new)]  # the population
            rows.append([old.district, *(_change(*pair) for pair in texts)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield ""
        yield from ("  " + "  ".join(map(str.rjust, row, widths)) for row in rows)
        for topic, heading in self.sheet.headings.items():
            plan_scores = [score for score in self.sheet.quantities if score.topic == topic and not score.ranked]
            yield from [heading] if plan_scores else []
            for score in plan_scores:
                pair = [score_text(plan.values.get(score.name), score) for plan in (before, after)]
                yield f"  {score.title}: {_change(*pair)}"


def _change(before: str, after: str) -> str:
    return before if before == after else f"{before} -> {after}"


def persons(count: int) -> str:
    return "1 person" if count == 1 else f"{count:,} people"
