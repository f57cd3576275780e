"""The target: which plans are legal, and how likely each one is. It says nothing of how they are sampled.

Many fields are shorthand for a common term. `energies` and `constraints` expand those into the classes of `core/terms`.
"""

import re
from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from cyclewalk.core.settings import Options, as_list, name_from, option, text_as_list
from cyclewalk.core.terms import AnyConstraint, AnyEnergy
from cyclewalk.core.terms.base import Constraint, Energy, Term
from cyclewalk.core.terms.borders import ConnectedPieces, ExtraPieces, Frozen, Merged, Within, plain_label
from cyclewalk.core.terms.districts import Linking, MaxIsoperimetric, Population
from cyclewalk.core.terms.splits import Cap, MaxSplits, Pack, Pieces, Splits
from cyclewalk.core.terms.votes import Competitiveness

MAX_DISTRICTS = 2_000
MAX_WHOLE = 3  # the most columns that `whole` may list

Columns = tuple[str, ...]


def _competitiveness(text: str) -> Competitiveness:
    parts = re.fullmatch(r"([^,=]+),([^,=]+)=\s*([+-]?(?:\d{1,9}\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)?)\s*", text)
    if parts is None:
        raise ValueError(f"write it as two columns of votes and a weight, such as dem,rep=15, not {text!r}")
    return Competitiveness(dem=parts[1].strip(), rep=parts[2].strip(), weight=float(parts[3]))


class Target(Options):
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
    max_extra_pieces: dict[str, Annotated[int, Field(ge=0)]] = option(
        "[COLUMN=]N", "Most times that whole regions are divided in all; by default districts - 1. Repeatable.", {}
    )
    alpha_col: str | None = Field(default=None, description="Edge column of spanning-tree weights (alpha).")
    beta_col: str | None = Field(
        default=None, description="Edge column of weights for choosing a cut (beta); alpha if not given."
    )

    pop_weight: float = Field(default=0.0, description="Weight on the sum of abs(population / ideal - 1).")
    cut_edge_weight: float = Field(default=0.0, description="Weight on the number of cut edges.")
    split_weight: float = Field(default=0.0, description="Weight on the number of split counties.")
    competitiveness: str | None = option(
        "DEM,REP=WEIGHT", "Favour close districts: a weight on the sum of abs(two-party share - 1/2) in these columns."
    )
    energy: tuple[AnyEnergy, ...] = Field(default=(), description="Further energies, each a table with a kind.")

    pop_min: float | None = Field(default=None, gt=0, description="Least population of a district; replaces pop_dev's.")
    pop_max: float | None = Field(default=None, gt=0, description="Most population of a district; replaces pop_dev's.")
    max_iso: float | None = Field(default=None, gt=0, description="Cap on any district's perimeter² / area.")
    max_splits: int | None = Field(default=None, ge=0, description="Cap on the number of split counties.")
    within: str | None = option("COLUMN", "Node column of clusters whose borders no district crosses.")
    freeze: tuple[str, ...] = option("LABEL,...", "Districts of reference_plan that stay as they are.", ())
    merge: str | None = option(
        "COLUMN", "Node column: units that share a value are never parted. Blank units are free."
    )
    constraint: tuple[AnyConstraint, ...] = Field(
        default=(), description="Further hard constraints, each a table with a kind."
    )

    _parse_whole = field_validator("whole", mode="before")(text_as_list)

    @field_validator("max_extra_pieces", mode="before")
    @classmethod
    def _parse_limits(cls, given: Any, info: ValidationInfo) -> Any:
        """Parse [COLUMN=]N texts. A number alone, held under the key "", is the limit for all the other columns."""
        whole = info.data.get("whole", ())
        if not isinstance(given, dict):
            texts = [str(item).rpartition("=") for item in as_list(given)]
            given = {column.strip(): most.strip() for column, _, most in texts}
            if len(given) < len(texts):
                raise ValueError("a limit is given twice; write COLUMN=N for each column")
        if given and not whole:
            raise ValueError("it limits the regions of --whole COLUMN, which is not given")
        if unknown := [column for column in given if column and column not in whole]:
            raise ValueError(f"{unknown[0]!r} is not a column of --whole, which has {', '.join(whole)}")
        return {column: given.get(column, given.get("")) for column in whole if given.keys() & {column, ""}}

    @field_validator("freeze", mode="before")
    @classmethod
    def _parse_labels(cls, given: Any) -> Any:
        labels = {plain_label(label) for text in as_list(given) for label in str(text).split(",")} - {""}
        return sorted(labels, key=lambda label: (len(label), label))  # so that 2 comes before 10

    @field_validator("competitiveness", mode="before")
    @classmethod
    def _check_competitiveness(cls, given: Any) -> Any:
        if given is not None:
            _competitiveness(str(given))
        return given

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        self.check_county_given("county_weight", self.county_weight != 1)
        self.check_county_given("split_weight", self.split_weight != 0)
        self.check_county_given("max_splits", self.max_splits is not None)
        if len(set(self.levels)) < len(self.levels):
            raise ValueError("a column is given twice among whole and merge")
        if self.linking_power and (self.within or self.freeze):
            raise ValueError("the linking energy cannot have a weight together with within or freeze")
        return self

    def check_county_given(self, setting: str, is_used: bool) -> None:
        if is_used and self.county_col is None:
            raise ValueError(f"{setting} needs county_col, the column that names each unit's county")

    @property
    def energies(self) -> list[Energy]:
        return self.energies_with(())

    def energies_with(self, recorded: Collection[str]) -> list[Energy]:
        """List the energies that were set, plus some of weight 0 that are only measured.

        Those are the common energies that `recorded` names, and the splits and pieces of each column in `whole`.
        """
        county = self.county_col or ""
        common = [
            Population(weight=self.pop_weight),
            Population(squared=True),
            Splits(weight=self.split_weight, column=county, name="county_splits"),
            Pieces(column=county, name="county_pieces"),
        ]
        energies = [*(energy for energy in common if energy.weight or energy.recorded_as in recorded), *self.energy]
        if self.competitiveness is not None:
            energies.append(_competitiveness(self.competitiveness))
        present = {(type(energy), energy.recorded_as, getattr(energy, "column", None)) for energy in energies}
        for index, column in enumerate(self.whole):
            # `name_from` keeps only Latin letters and digits, so two columns may give one name. Number the later one.
            name_taken = name_from(column, "") in [name_from(other, "") for other in self.whole[:index]]
            for energy in (Splits(column=column), Pieces(column=column)):
                if name_taken:
                    energy = energy.model_copy(update={"name": f"{energy.recorded_as}_{index + 1}"})
                if (type(energy), energy.recorded_as, column) not in present:
                    energies.append(energy)
        return energies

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
        """The columns of `whole`, then `merge`: nested regions whose pieces the trees span without leaving them."""
        return self.whole if self.merge is None else (*self.whole, self.merge)

    @property
    def favoured_columns(self) -> list[str]:
        """The columns, other than `levels`, whose regions an energy or constraint favours keeping whole."""
        terms = [term for term in self.terms if isinstance(term, Splits | Pieces | MaxSplits | Pack | Cap)]
        columns = [term.column for term in terms if getattr(term, "weight", 1) > 0]  # a constraint has no weight
        return [column for column in dict.fromkeys(columns) if column not in self.levels]

    @property
    def linking_power(self) -> float:
        return sum(energy.weight for energy in self.energy if isinstance(energy, Linking))

    @property
    def terms(self) -> list[Term]:
        return [*self.energies, *self.constraints]

    @property
    def has_other_energy(self) -> bool:
        """Whether anything besides `gamma` and `iso_weight` adds to a plan's energy."""
        return self.cut_edge_weight != 0 or any(energy.weight for energy in self.energies)

    @property
    def is_tree_measure(self) -> bool:
        """Whether a legal plan's weight is only its count of spanning forests."""
        return not (self.gamma or self.iso_weight or self.has_other_energy)

    def label_columns(self) -> list[str]:
        """List the node columns that are read as labels."""
        columns = [self.county_col, *(column for term in self.terms for column in term.label_columns())]
        return [column for column in dict.fromkeys(columns) if column is not None]

    def weight_columns(self) -> list[str]:
        """List the edge columns that must hold numbers."""
        return [column for column in (self.alpha_col, self.beta_col) if column is not None]
