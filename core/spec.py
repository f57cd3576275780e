"""The settings that, with the graph, decide every draw of every chain."""

import math
import re
import secrets
from collections import Counter
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from cyclewalk.core.errors import some
from cyclewalk.core.graph import difference
from cyclewalk.core.kernel.moves import MOVES
from cyclewalk.core.settings import Name, Options, check_name, name_from, with_one_message
from cyclewalk.core.terms import AnyConstraint, AnyEnergy
from cyclewalk.core.terms.base import Constraint, Energy, Term
from cyclewalk.core.terms.borders import ConnectedPieces, ExtraPieces, Frozen, Merged, Within, plain_label
from cyclewalk.core.terms.districts import Linking, MaxIsoperimetric, Population
from cyclewalk.core.terms.splits import Cap, MaxSplits, Pack, Pieces, Splits

MAX_DISTRICTS = 2_000
MAX_STEPS = 10**15
MAX_RUNGS = 200
MAX_WHOLE = 3

# The loop rearranges regions and keeps the number of pieces. The others change that number, and flips are cheap.
REGION_MOVES = {"two-tree": 0.19, "k-tree": 0.01, "region-loop": 0.4, "flip": 0.4}
_REGION_CYCLES_A_STEP = 0.375  # on most states

ByDistrict = Literal["log_trees", "polsby_popper", "population", "tree_diameter"]
ByPlan = Literal["pop_deviation", "pop_deviation_squared", "county_splits", "county_pieces"]
Columns = tuple[str, ...]


class Rung(Options):
    """A measure on the way from an easy one to the target."""

    gamma: float = 0.0
    iso_weight: float = 0.0
    energy_scale: float = 0.0  # multiplies the weight of every other energy


class ChainSpec(Options):
    districts: int = Field(ge=2, le=MAX_DISTRICTS, description="Number of districts.")
    pop_dev: float = Field(
        default=0.02, ge=0, lt=1, description="Largest deviation from the ideal population, as a fraction."
    )
    gamma: float = Field(default=0.0, description="0 weighs a plan by its spanning forests; 1 weighs all plans alike.")
    iso_weight: float = Field(default=0.0, description="Weight on the sum of perimeter² / area.")
    county_col: str | None = Field(default=None, description="Node column that names each unit's county.")
    county_weight: float = Field(default=1.0, gt=0, description="Weight of an edge inside a county.")
    whole: Columns = Field(
        default=(),
        max_length=MAX_WHOLE,
        description="Keep this column's regions, such as counties, whole but for a few. Repeatable, largest first.",
        json_schema_extra={"placeholder": "COLUMN"},
    )
    max_extra_pieces: dict[str, Annotated[int, Field(ge=0)]] = Field(
        default={},
        description="Most times that whole regions are divided in all; by default districts - 1. Repeatable.",
        json_schema_extra={"placeholder": "[COLUMN=]N"},
    )
    alpha_col: str | None = Field(default=None, description="Edge column of spanning-tree weights (alpha).")
    beta_col: str | None = Field(
        default=None, description="Edge column of weights for choosing a cut (beta); alpha if not given."
    )

    pop_weight: float = Field(default=0.0, description="Weight on the sum of abs(population / ideal - 1).")
    cut_edge_weight: float = Field(default=0.0, description="Weight on the number of cut edges.")
    split_weight: float = Field(default=0.0, description="Weight on the number of split counties.")
    energy: tuple[AnyEnergy, ...] = Field(default=(), description="Further energies, each a table with a kind.")

    pop_min: float | None = Field(default=None, gt=0, description="Least population of a district; replaces pop_dev's.")
    pop_max: float | None = Field(default=None, gt=0, description="Most population of a district; replaces pop_dev's.")
    max_iso: float | None = Field(default=None, gt=0, description="Cap on any district's perimeter² / area.")
    max_splits: int | None = Field(default=None, ge=0, description="Cap on the number of split counties.")
    within: str | None = Field(
        default=None,
        description="Node column of clusters whose borders no district crosses.",
        json_schema_extra={"placeholder": "COLUMN"},
    )
    freeze: tuple[str, ...] = Field(
        default=(),
        description="Districts of reference_plan that stay as they are.",
        json_schema_extra={"placeholder": "LABEL,..."},
    )
    merge: str | None = Field(
        default=None,
        description="Node column: units that share a value are never parted. Blank units are free.",
        json_schema_extra={"placeholder": "COLUMN"},
    )
    constraint: tuple[AnyConstraint, ...] = Field(
        default=(), description="Further hard constraints, each a table with a kind."
    )

    election: dict[Name, tuple[str, str]] = Field(
        default={},
        description="Record each district's two-party share of these columns. Repeatable.",
        json_schema_extra={"placeholder": "NAME=DEM,REP"},
    )
    tally: dict[Name, tuple[Columns, Columns]] = Field(
        default={},
        description="Record each district's sum or difference of columns, or ratio of two. Repeatable.",
        json_schema_extra={"placeholder": "NAME=A+B-C/D"},
    )
    record: tuple[Literal[ByDistrict, ByPlan], ...] = Field(
        default=(),
        description=f"Also record one of: {', '.join(get_args(ByDistrict) + get_args(ByPlan))}. Repeatable.",
        json_schema_extra={"placeholder": "NAME"},
    )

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

    @field_validator("election", mode="before")
    @classmethod
    def _parse_elections(cls, given: Any) -> Any:
        parsed = _named(given, "an election", r"([^,]+),([^,]+)", "NAME=DEM_COL,REP_COL")
        return given if parsed is None else parsed

    @field_validator("tally", mode="before")
    @classmethod
    def _parse_tallies(cls, given: Any) -> Any:
        if isinstance(given, dict) and all(isinstance(formula, str) for formula in given.values()):
            given = [f"{name}={formula}" for name, formula in given.items()]
        parsed = _named(given, "a tally", r"([^/]+)(?:/([^/]+))?", "NAME=COL, NAME=COL+COL or NAME=COL-COL/COL")
        if parsed is None:
            return given
        return {
            name: [[column.strip() for column in side.strip("()").split("+")] if side else [] for side in sides]
            for name, sides in parsed.items()
        }

    @field_validator("max_extra_pieces", mode="before")
    @classmethod
    def _parse_limits(cls, given: Any, info: ValidationInfo) -> Any:
        """A number alone is the limit of each column that has none of its own."""
        whole = info.data.get("whole", ())
        if not isinstance(given, dict):
            texts = [str(one).rpartition("=") for one in (given if isinstance(given, list | tuple) else [given])]
            given = {column.strip(): most.strip() for column, _, most in texts}
            if len(given) < len(texts):
                raise ValueError("a limit is given twice; write COLUMN=N for each column")
        if given and not whole:
            raise ValueError("it limits the regions of --whole COLUMN, which is not given")
        if unknown := [column for column in given if column and column not in whole]:
            raise ValueError(f"{unknown[0]!r} is not a column of --whole, which has {', '.join(whole)}")
        return {column: given.get(column, given.get("")) for column in whole if given.keys() & {column, ""}}

    @field_validator("move", mode="before")
    @classmethod
    def _parse_moves(cls, given: Any) -> Any:
        """A name alone has weight 1."""
        if not isinstance(given, dict):
            texts = [str(one).partition("=") for one in (given if isinstance(given, list | tuple) else [given])]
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

    @field_validator("freeze", mode="before")
    @classmethod
    def _parse_labels(cls, given: Any) -> Any:
        texts = given if isinstance(given, list | tuple) else [given]
        labels = {plain_label(label) for text in texts for label in str(text).split(",")} - {""}
        return sorted(labels, key=lambda label: (len(label), label))

    @field_validator("record", "whole", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    # These are sorted, so that the order in which they were given or stored changes nothing.
    @field_validator("election", "tally")
    @classmethod
    def _sort_by_name(cls, named: dict[str, Any]) -> dict[str, Any]:
        for name, (one, other) in named.items():
            if one == other or not one:
                raise ValueError(f"{name!r} needs two different columns")
        return dict(sorted(named.items()))

    @field_validator("record")
    @classmethod
    def _sort(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(names)))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        of_counties = {
            "county_weight": self.county_weight != 1,
            "split_weight": self.split_weight != 0,
            "max_splits": self.max_splits is not None,
            **{str(name): True for name in self.record if name.startswith("county_")},
        }
        for name, used in of_counties.items():
            if used and self.county_col is None:
                raise ValueError(f"{name} needs county_col, the column that names each unit's county")
        names = ["chain", "draw", "rank", "cut_edges", "isoperimetric", *self.tally, *self.district_records]
        names += [f"{name}_share" for name in self.election] + [energy.recorded_as for energy in self.energies]
        for name, count in Counter(name.casefold() for name in names).items():
            if count > 1:
                raise ValueError(f"two recorded quantities would be called {name!r}; give one another name")
        if len(set(self.levels)) < len(self.levels):
            raise ValueError("a column is given twice among whole and merge")
        redrawing = [name for name in self.move_shares if MOVES[name].draws_trees]
        if self.levels and redrawing:
            raise ValueError(f"the move {redrawing[0]} draws trees with no regard to whole or merge")
        if self.linking_power and (self.within or self.freeze):
            raise ValueError("the linking energy cannot have a weight together with within or freeze")
        if self.excursions and self.tree_counts == "blocks":
            raise ValueError("with excursions trees are counted at every step, so tree_counts cannot be blocks")
        if self.ladder and self.rungs == 1:
            raise ValueError("a ladder needs at least 2 rungs")
        if self.rung_count > 1 and not self.can_be_tempered:
            raise ValueError("with gamma 0 and no energy there is nothing to temper; leave out rungs")
        return self

    @property
    def energies(self) -> list[Energy]:
        """Those of the tables and of the flags, with the ones that are only recorded."""
        county = self.county_col or ""
        common = [
            Population(weight=self.pop_weight),
            Population(squared=True),
            Splits(weight=self.split_weight, column=county, name="county_splits"),
            Pieces(column=county, name="county_pieces"),
        ]
        found = [*(one for one in common if one.weight or one.recorded_as in self.record), *self.energy]
        present = {(type(one), one.recorded_as, getattr(one, "column", None)) for one in found}
        for place, column in enumerate(self.whole):
            # Names keep only a column's Latin letters and digits, so two may need telling apart.
            alike = name_from(column, "") in [name_from(other, "") for other in self.whole[:place]]
            for one in (Splits(column=column), Pieces(column=column)):
                one = one.model_copy(update={"name": f"{one.recorded_as}_{place + 1}"}) if alike else one
                found += [one] * ((type(one), one.recorded_as, column) not in present)
        return found

    @property
    def constraints(self) -> list[Constraint]:
        """The hard constraints other than the population bounds."""
        common: list[Constraint] = []
        for depth, column in enumerate(self.whole, 1):
            columns, most = self.whole[:depth], self.max_extra_pieces.get(column, self.districts - 1)
            common += [ConnectedPieces(columns=columns), ExtraPieces(columns=columns, most=most)]
        if self.merge is not None:
            common.append(Merged(column=self.merge))
        if self.within is not None:
            common.append(Within(column=self.within))
        if self.freeze:
            common.append(Frozen(labels=self.freeze))
        if self.max_iso is not None:
            common.append(MaxIsoperimetric(most=self.max_iso))
        if self.max_splits is not None:
            common.append(MaxSplits(column=self.county_col or "", most=self.max_splits))
        return [*common, *self.constraint]

    @property
    def levels(self) -> Columns:
        """The columns whose pieces each tree spans by themselves, from the outermost in."""
        return self.whole if self.merge is None else (*self.whole, self.merge)

    @property
    def favoured_columns(self) -> list[str]:
        """Those of the other terms that favour whole regions."""
        terms = [term for term in self.terms if isinstance(term, Splits | Pieces | MaxSplits | Pack | Cap)]
        columns = [term.column for term in terms if getattr(term, "weight", 1) > 0]
        return [column for column in dict.fromkeys(columns) if column not in self.levels]

    @property
    def move_shares(self) -> dict[str, float]:
        """The share of steps that has each move: first those of trees, which sum to 1, and then those of the plan."""
        shares: dict[str, float] = {}
        for usual, other, fraction in (
            ("one-tree", "wilson", self.wilson_frac),
            ("two-tree", "forest-recom", self.recom_frac),
        ):
            kind = MOVES[usual].changes_plan
            weights = {name: w for name, w in self.move.items() if MOVES[name].changes_plan == kind} or {usual: 1.0}
            if not (total := sum(weights.values())):
                raise ValueError(f"one of the moves {', '.join(weights)} needs a weight above 0")
            if fraction and other in weights:
                raise ValueError(f"the move {other} is given twice, by name and by its share")
            shares |= {name: (1 - fraction) * weight / total for name, weight in weights.items()} | (
                {other: fraction} if fraction else {}
            )
        return {name: share for name, share in shares.items() if share}

    @property
    def linking_power(self) -> float:
        return sum(energy.weight for energy in self.energy if isinstance(energy, Linking))

    @property
    def terms(self) -> list[Term]:
        return [*self.energies, *self.constraints]

    @property
    def has_other_energy(self) -> bool:
        return self.cut_edge_weight != 0 or any(energy.weight for energy in self.energies)

    @property
    def district_records(self) -> list[str]:
        return [name for name in self.record if name in get_args(ByDistrict)]

    @property
    def can_be_tempered(self) -> bool:
        return bool(self.ladder or self.gamma or self.iso_weight or self.has_other_energy)

    @property
    def path(self) -> list[Rung]:
        """The corners of the line that rungs lie on, ending at the target. Without tempering, the target alone."""
        below = self.ladder or (() if self.rungs in (None, 1) else (Rung(),))
        return [*below, Rung(gamma=self.gamma, iso_weight=self.iso_weight, energy_scale=1.0)]

    @property
    def rung_count(self) -> int:
        """Until `cyclewalk.core.pilot` has chosen them, a chain has one, which may lie anywhere on the path."""
        return 1 if self.rungs == "auto" else self.rungs or len(self.path)

    @property
    def needs_geometry(self) -> bool:
        in_energy = any(rung.iso_weight for rung in self.path) or any(term.needs_geometry for term in self.terms)
        return in_energy or "polsby_popper" in self.record

    def count_columns(self, known: Collection[str] = ()) -> list[str]:
        """The node columns that must hold numbers. The graph's `known` ones tell a difference from a name."""
        columns = [column for pair in self.election.values() for column in pair]
        terms = [term for sides in self.tally.values() for side in sides for term in side]
        columns += [column for term in terms for column in difference(term, known)]
        return list(dict.fromkeys(columns + [column for term in self.terms for column in term.count_columns()]))

    def label_columns(self) -> list[str]:
        """The node columns that are read as labels."""
        columns = [column for column in (self.county_col, self.start_col) if column is not None]
        return list(dict.fromkeys(columns + [column for term in self.terms for column in term.label_columns()]))

    def weight_columns(self) -> list[str]:
        """The edge columns that must hold numbers."""
        return [column for column in (self.alpha_col, self.beta_col) if column is not None]

    def resolved(self, nodes: int) -> Self:
        """These settings with those left open filled in from the graph's size. `cyclewalk.core.pilot` may do better."""
        spacing = usual_thinning(nodes, self.districts)
        filled = {
            "seed": secrets.randbits(32),
            "thin": spacing,
            "warmup": spacing * (400 if self.gamma else 200),
            "excursions": 0.0,
            "inner_steps": max(2, round(self.tree_moves_a_cycle(nodes))),
            # Two districts at a time cannot reach every plan, and a few steps over more cost little.
            "move": {"two-tree": 0.97, "k-tree": 0.03} if self.districts > 2 and not self.recom_frac else {},
        }
        if self.takes_region_moves:
            filled["move"] = {name: w for name, w in REGION_MOVES.items() if name != "k-tree" or self.districts > 2}
            filled["inner_steps"] = math.ceil(self.tree_moves_a_cycle(nodes) * _REGION_CYCLES_A_STEP)
        return self.model_copy(update={key: filled[key] for key in filled if key in self.left_open})

    @property
    def takes_region_moves(self) -> bool:
        """Whether the moves are left open, and the trees keep to regions, as those moves need to pay."""
        return bool(self.whole or self.county_weight > 1) and not self.move and not self.recom_frac

    def tree_moves_a_cycle(self, nodes: int) -> float:
        """How many 1-tree moves should go with each proposal that closes a cycle."""
        # A proposal costs about as much as the units in a district, and a 1-tree move about their square root.
        # Where trees are counted, fewer proposals are accepted, and fresher trees are worth more.
        return math.sqrt(nodes / self.districts / 20) * min(1 + 3 * abs(self.gamma), 3)

    @property
    def left_open(self) -> list[str]:
        """The settings that a new run fills in for itself."""
        tuned = ("seed", "thin", "warmup", "inner_steps", "move", "excursions")
        return [key for key in tuned if getattr(self, key) in (None, {})] + ["rungs", "ladder"] * (self.rungs == "auto")


def usual_thinning(nodes: int, districts: int) -> int:
    """Steps enough to dwarf a draw's pass over the graph. In large districts each step moves more, so fewer do."""
    return rounded_down(max(100, min(nodes // 2, 100 * districts)))


def rounded_down(steps: int) -> int:
    """To 1, 2 or 5 times a power of ten."""
    power = 10 ** (len(str(steps)) - 1)
    return max(digit * power for digit in (1, 2, 5) if digit * power <= steps)


def _named(given: Any, what: str, pattern: str, form: str) -> dict[str, tuple[str, ...]] | None:
    """One or more texts NAME=..., by name; None if `given` is not text."""
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple):
        return None
    parsed = {}
    for text in texts:
        match = re.fullmatch(rf"([^=]+)={pattern}", str(text))
        if match is None:
            raise ValueError(f"write {what} as {form}, not {text!r}")
        name, *parts = (part.strip() for part in match.groups(""))
        if check_name(name) in parsed:
            raise ValueError(f"the name {name!r} is given twice")
        parsed[name] = tuple(parts)
    return parsed
