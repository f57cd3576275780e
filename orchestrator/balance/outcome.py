"""What balancing a plan did, as a record and in sentences."""

from collections.abc import Iterator

from cyclewalk.core.errors import plural, some
from cyclewalk.orchestrator.inputs.plans.parts import named
from cyclewalk.orchestrator.monitoring.progress import Record
from cyclewalk.orchestrator.report.sheet import ScoreSheet, people_text, score_text

NOT_A_DRAW = (
    "The balanced plan is not an exact draw from any ensemble, even if the plan that it came from was. "
    "Its blocks were chosen to make the populations equal."
)


class Moved(Record):
    """The blocks that went from one district to another."""

    giver: str
    taker: str
    people: int
    blocks: tuple[str, ...]  # their ids


class Divided(Record):
    """How one kind of region is divided, before and after."""

    regions: str  # what they are called, such as counties
    before: int  # how many are in more than one district
    after: int
    newly: tuple[str, ...]  # those that are in more districts than they were


class KeptShare(Record):
    """The districts that were above a group's share, and had to stay above it."""

    group: str
    share: float
    districts: tuple[str, ...]
    lost: tuple[str, ...]  # those that did not


class Balance(Record):
    format: int = 1
    plan: str
    drawn_on: str  # the plan's own units, such as block groups
    balanced: bool  # the districts are within `people`, and every share was kept
    people: int  # the most by which the largest district was to exceed the smallest
    range_before: int  # by how much it did
    range_after: int
    moved: tuple[Moved, ...]
    mended: int  # blocks that first had to move so that every district was connected
    islands: int  # parts of the map that no edge joins to the rest
    divided: tuple[Divided, ...]
    shares: tuple[KeptShare, ...]
    sheet: ScoreSheet  # the scores of the plan before and after, both on the blocks
    shortcoming: str | None  # how close it came, if it is not balanced
    cautions: tuple[str, ...]
    notes: tuple[str, ...]

    def lines(self) -> Iterator[str]:
        """Say what moved, and how each score changed."""
        blocks, people = sum(len(one.blocks) for one in self.moved), sum(one.people for one in self.moved)
        yield (
            f"{'Balanced' if self.balanced else 'NOT BALANCED'}: the largest and smallest districts differ by "
            f"{persons(self.range_after)}. In {self.plan}, drawn on {self.drawn_on}, they differed by "
            f"{self.range_before:,}."
        )
        yield f"Moved {plural(blocks, 'block')} with {persons(people)}{':' if blocks else '.'}"
        for one in self.moved:
            yield f"  district {one.giver} to {one.taker}: {plural(len(one.blocks), 'block')}, {persons(one.people)}"
        yield "Every district is connected" + (", if each island is taken alone." if self.islands else ".")
        for level in self.divided:
            newly = f" Divided further: {some(level.newly, 10)}." if level.newly else ""
            yield f"Split {level.regions}: {level.before:,} before, {level.after:,} after.{newly}"
        for share in self.shares:
            if kept := [district for district in share.districts if district not in share.lost]:
                yield f"Still above {100 * share.share:.10g}% {share.group}: {named('district', kept, 20)}."
        yield from self._score_lines()

    def _score_lines(self) -> Iterator[str]:
        before, after = self.sheet.plans
        scores = self.sheet.district_scores
        rows = [["district", *(one.name for one in scores)]]
        for old, new in zip(before.by_district, after.by_district, strict=True):
            texts = [[score_text(one.values.get(score.name), score) for one in (old, new)] for score in scores]
            texts[0] = [people_text(one.values.get(scores[0].name)) for one in (old, new)]
            rows.append([old.district, *(_change(*pair) for pair in texts)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield ""
        yield from ("  " + "  ".join(map(str.rjust, row, widths)) for row in rows)
        for topic, heading in self.sheet.headings.items():
            whole = [one for one in self.sheet.quantities if one.topic == topic and not one.ranked]
            yield from [heading] if whole else []
            for score in whole:
                pair = [score_text(one.values.get(score.name), score) for one in (before, after)]
                yield f"  {score.title}: {_change(*pair)}"


def _change(before: str, after: str) -> str:
    return before if before == after else f"{before} -> {after}"


def persons(count: int) -> str:
    return "1 person" if count == 1 else f"{count:,} people"
