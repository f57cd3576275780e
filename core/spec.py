"""The sampler's settings, and `ChainSpec`, which joins them to a target and to what is recorded."""

import math
import secrets
from collections import Counter
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self, TypeVar, cast

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from cyclewalk.core.errors import some
from cyclewalk.core.graph import Graph
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.recording import Observable, Recording, observables
from cyclewalk.core.rounding import rounded_down
from cyclewalk.core.settings import Options, as_list, with_one_message
from cyclewalk.core.target import Target

MAX_STEPS = 10**15
MAX_RUNGS = 200

# The default mixture with regions. region-loop keeps the number of pieces; the others can change it. Flips are cheap.
REGION_MOVES = {"two-tree": 0.19, "k-tree": 0.01, "region-loop": 0.4, "flip": 0.4}
_REGION_CYCLES_PER_STEP = 0.375  # the share of those moves' steps that close a cycle, on most states

_Part = TypeVar("_Part", bound=Options)


class Rung(Options):
    """A measure on the way from an easy one to the target."""

    gamma: float = 0.0
    iso_weight: float = 0.0
    energy_scale: float = 0.0  # multiplies the weight of every other energy


class SamplerSettings(Options):
    """How a chain walks. These decide the draws and the speed, and never the distribution."""

    start_col: str | None = Field(
        default=None, description="Node column with a plan to start every chain from, instead of random ones."
    )
    superchains: int | None = Field(
        default=None, ge=2, description="Start the chains in this many groups, each at one plan, for nested R-hat."
    )
    seed: int | None = Field(default=None, ge=0, lt=2**63, description="Random seed; drawn if not given.")
    warmup: int | None = Field(default=None, ge=0, le=MAX_STEPS, description="Steps before the first draw. Tuned.")
    thin: int | None = Field(default=None, ge=1, le=MAX_STEPS, description="Steps between draws. Tuned.")
    inner_steps: int | None = Field(default=None, ge=1, le=10_000, description="1-tree moves in each step. Tuned.")
    move: dict[str, Annotated[float, Field(ge=0)]] = Field(
        default={},
        description=f"Mix the moves {', '.join(MOVES)} by weight; it changes only the speed. Repeatable. Tuned.",
        json_schema_extra={"placeholder": "NAME=WEIGHT"},
    )
    excursions: float | None = Field(
        default=None,
        ge=0,
        lt=1,
        description="Weight of illegal plans that the walk may pass through between draws, or 0 for none. Tuned.",
        json_schema_extra={"placeholder": "WEIGHT"},
    )
    tree_counts: Literal["auto", "blocks", "every-step"] = Field(
        default="auto", description="When to count spanning trees if gamma is not 0. All three are exact."
    )
    recom_frac: float = Field(default=0.0, ge=0, le=1, description="Share of steps with the move forest-recom.")
    wilson_frac: float = Field(default=0.0, ge=0, le=1, description="Share of steps with the move wilson.")
    rungs: Annotated[int, Field(ge=1, le=MAX_RUNGS)] | Literal["auto"] | None = Field(
        default=None,
        description="Temper each chain over this many measures. With auto, trials choose them, or find none needed.",
        json_schema_extra={"placeholder": "N|auto"},
    )
    ladder: tuple[Rung, ...] = Field(
        default=(),
        max_length=MAX_RUNGS - 1,
        description="The rungs below the target, easiest first; with rungs, the path to space those along.",
    )

    @field_validator("move", mode="before")
    @classmethod
    def _parse_moves(cls, given: Any) -> Any:
        """Parse NAME=WEIGHT texts. A name alone has weight 1."""
        if not isinstance(given, dict):
            texts = [str(item).partition("=") for item in as_list(given)]
            given = {name.strip(): weight.strip() if equals else 1 for name, equals, weight in texts}
            if len(given) < len(texts):
                raise ValueError("a move is given twice")
        if unknown := [repr(name) for name in given if name not in MOVES]:
            raise ValueError(f"there is no move {some(unknown)}; the moves are {', '.join(MOVES)}")
        return {name: given[name] for name in MOVES if name in given}

    @field_validator("rungs", mode="wrap")
    @classmethod
    def _explain_rungs(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        return with_one_message(given, check, f"give a whole number from 1 to {MAX_RUNGS}, or auto")

    @model_validator(mode="after")
    def _check_sampler(self) -> Self:
        if self.excursions and self.tree_counts == "blocks":
            raise ValueError("with excursions trees are counted at every step, so tree_counts cannot be blocks")
        if self.ladder and self.rungs == 1:
            raise ValueError("a ladder needs at least 2 rungs")
        return self

    @property
    def move_shares(self) -> dict[str, float]:
        """Each move's share of steps: tree moves first, then plan moves. Each kind's shares sum to 1.

        This is the one place that turns `recom_frac` and `wilson_frac` into moves.
        """
        tree_moves = self._shares_of_one_kind("one-tree", "wilson", self.wilson_frac)
        return tree_moves | self._shares_of_one_kind("two-tree", "forest-recom", self.recom_frac)

    def _shares_of_one_kind(self, usual: str, other: str, share_of_other: float) -> dict[str, float]:
        """Give `other` its share, and divide the rest among the given moves of its kind, or else to `usual`."""
        kind = MOVES[usual].changes_plan
        weights = {name: w for name, w in self.move.items() if MOVES[name].changes_plan == kind} or {usual: 1.0}
        if not (total := sum(weights.values())):
            raise ValueError(f"one of the moves {', '.join(weights)} needs a weight above 0")
        shares = {name: (1 - share_of_other) * weight / total for name, weight in weights.items()}
        if share_of_other:
            if other in weights:
                raise ValueError(f"the move {other} is given twice, by name and by its share")
            shares[other] = share_of_other
        return {name: share for name, share in shares.items() if share}

    @property
    def leaves_moves_open(self) -> bool:
        return not self.move and "forest-recom" not in self.move_shares

    @property
    def left_open(self) -> list[str]:
        """The names of the settings that were not given, which a new run chooses."""
        tuned = ("seed", "thin", "warmup", "inner_steps", "move", "excursions")
        ladder = ["rungs", "ladder"] if self.rungs == "auto" else []
        return [key for key in tuned if getattr(self, key) in (None, {})] + ladder


class ChainSpec(SamplerSettings, Recording, Target):
    # These settings and the graph decide a chain's draws. They are flat, as users write them and stores keep them.

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for recorded in self.record:
            self.check_county_given(recorded, recorded.startswith("county_"))
        # The first three are the store's dimensions.
        names = ["chain", "draw", "rank", "cut_edges", "isoperimetric", *self.tally, *self.district_records]
        names += [f"{name}_share" for name in self.election]
        names += [energy.recorded_as for energy in self.energies_with(self.record)]
        for name, count in Counter(name.casefold() for name in names).items():
            if count > 1:
                raise ValueError(f"two recorded quantities would be called {name!r}; give one another name")
        redrawing = [name for name in self.move_shares if MOVES[name].draws_trees]
        if self.levels and redrawing:
            raise ValueError(f"the move {redrawing[0]} draws trees with no regard to whole or merge")
        if self.rung_count > 1 and not self.can_be_tempered:
            raise ValueError("with gamma 0 and no energy there is nothing to temper; leave out rungs")
        return self

    @property
    def target(self) -> Target:
        return self._part(Target)

    @property
    def recording(self) -> Recording:
        return self._part(Recording)

    def _part(self, kind: type[_Part]) -> _Part:
        return cast(_Part, kind.model_construct(**{name: getattr(self, name) for name in kind.model_fields}))

    def observables(self, graph: Graph) -> tuple[Observable, ...]:
        return observables(graph, self.target, self.recording)

    @property
    def can_be_tempered(self) -> bool:
        return bool(self.ladder) or not self.is_tree_measure

    @property
    def path(self) -> list[Rung]:
        """The measures between which rungs are interpolated. The last is the target; untempered, it is the only one."""
        below = self.ladder or (() if self.rungs in (None, 1) else (Rung(),))  # by default, from gamma 0 and no energy
        return [*below, Rung(gamma=self.gamma, iso_weight=self.iso_weight, energy_scale=1.0)]

    @property
    def rung_count(self) -> int:
        """The number of rungs. With "auto" it is 1 until `cyclewalk.core.pilot` has chosen."""
        return 1 if self.rungs == "auto" else self.rungs or len(self.path)

    @property
    def needs_geometry(self) -> bool:
        in_energy = any(rung.iso_weight for rung in self.path) or any(term.needs_geometry for term in self.terms)
        return in_energy or "polsby_popper" in self.record

    def count_columns(self, known: Collection[str] = ()) -> list[str]:
        """List the node columns that must hold numbers. The `known` columns show if `a-b` is one name or two."""
        of_terms = [column for term in self.terms for column in term.count_columns()]
        return list(dict.fromkeys(self.tallied_columns(known) + of_terms))

    def label_columns(self) -> list[str]:
        given = [column for column in (self.county_col, self.start_col) if column is not None]
        return list(dict.fromkeys(given + super().label_columns()))

    def resolved(self, nodes: int) -> Self:
        """Fill in the settings left open, from the graph's size. `cyclewalk.core.pilot` may choose better ones."""
        spacing = usual_thinning(nodes, self.districts)
        filled = {
            "seed": secrets.randbits(32),
            "thin": spacing,
            "warmup": spacing * (400 if self.gamma else 200),
            "excursions": 0.0,
            "inner_steps": max(2, round(self.tree_moves_per_cycle(nodes))),
            # two-tree alone cannot reach every plan, and a few k-tree steps cost little.
            "move": {"two-tree": 0.97, "k-tree": 0.03} if self.districts > 2 and self.leaves_moves_open else {},
        }
        if self.takes_region_moves:
            filled["move"] = {name: w for name, w in REGION_MOVES.items() if name != "k-tree" or self.districts > 2}
            filled["inner_steps"] = math.ceil(self.tree_moves_per_cycle(nodes) * _REGION_CYCLES_PER_STEP)
        return self.model_copy(update={key: filled[key] for key in filled if key in self.left_open})

    @property
    def takes_region_moves(self) -> bool:
        """Whether to use `REGION_MOVES`: no moves were given, and the trees follow regions, which those moves need."""
        return bool(self.whole or self.county_weight > 1) and self.leaves_moves_open

    def tree_moves_per_cycle(self, nodes: int) -> float:
        """Return how many 1-tree moves should go with each proposal that closes a cycle."""
        # With n units per district, a proposal costs about n, and a 1-tree move about √n.
        # Where trees are counted, fewer proposals are accepted, and fresher trees are worth more.
        return math.sqrt(nodes / self.districts / 20) * min(1 + 3 * abs(self.gamma), 3)


def usual_thinning(nodes: int, districts: int) -> int:
    """Choose enough steps between draws to make recording cheap. In large districts a step moves more, hence a cap."""
    return rounded_down(max(100, min(nodes // 2, 100 * districts)))
