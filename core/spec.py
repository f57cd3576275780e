"""The settings that, with the graph, decide every draw of every chain."""

import re
import secrets
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

MAX_DISTRICTS = 2_000
MAX_STEPS = 10**15


class Options(BaseModel):
    """A group of settings. Each field is at once a flag, a TOML key and a Python argument."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ChainSpec(Options):
    districts: int = Field(ge=2, le=MAX_DISTRICTS, description="Number of districts.")
    pop_dev: float = Field(
        default=0.02, ge=0, lt=1, description="Largest deviation from the ideal population, as a fraction."
    )
    gamma: float = Field(default=0.0, description="0 weighs a plan by its spanning forests; 1 weighs all plans alike.")
    iso_weight: float = Field(default=0.0, description="Weight on the sum of perimeter² / area.")
    county_col: str | None = Field(default=None, description="Node column that names each unit's county.")
    county_weight: float = Field(default=1.0, gt=0, description="Weight of an edge inside a county.")
    alpha_col: str | None = Field(default=None, description="Edge column of spanning-tree weights (alpha).")
    beta_col: str | None = Field(
        default=None, description="Edge column of weights for choosing a cut (beta); alpha if not given."
    )
    election: dict[str, tuple[str, str]] = Field(
        default={}, description="NAME=DEM_COL,REP_COL: record each district's two-party share. Repeatable."
    )
    start_col: str | None = Field(
        default=None, description="Node column with a plan to start every chain from, instead of random ones."
    )
    seed: int | None = Field(default=None, ge=0, lt=2**63, description="Random seed; drawn if not given.")
    warmup: int | None = Field(
        default=None,
        ge=0,
        le=MAX_STEPS,
        description="Steps before the first draw; by default set by graph size.",
    )
    thin: int | None = Field(
        default=None, ge=1, le=MAX_STEPS, description="Steps between draws; by default set by graph size."
    )
    inner_steps: int = Field(default=9, ge=1, le=10_000, description="1-tree moves in each step.")
    tree_counts: Literal["auto", "blocks", "every-step"] = Field(
        default="auto", description="When to count spanning trees if gamma is not 0. All three are exact."
    )

    @field_validator("election", mode="before")
    @classmethod
    def _parse_elections(cls, given: Any) -> Any:
        if isinstance(given, str):
            given = [given]
        if not isinstance(given, list | tuple):
            return given
        elections = {}
        for text in given:
            match = re.fullmatch(r"([^=]+)=([^,]+),([^,]+)", str(text))
            if match is None:
                raise ValueError(f"write an election as NAME=DEM_COL,REP_COL, not {text!r}")
            name, dem, rep = (part.strip() for part in match.groups())
            if name in elections:
                raise ValueError(f"two elections are named {name!r}")
            elections[name] = (dem, rep)
        return elections

    @field_validator("election")
    @classmethod
    def _check_elections(cls, elections: dict[str, tuple[str, str]]) -> dict[str, tuple[str, str]]:
        for name, (dem, rep) in elections.items():
            check_observable_name(name)
            if dem == rep:
                raise ValueError(f"election {name!r} uses column {dem!r} for both parties")
        if len({name.casefold() for name in elections}) < len(elections):
            raise ValueError("two elections have names that differ only in letter case")
        # Sorted, so that the order in which they were given or stored changes nothing.
        return dict(sorted(elections.items()))

    @model_validator(mode="after")
    def _check_county(self) -> Self:
        if self.county_weight != 1 and self.county_col is None:
            raise ValueError("county_weight needs county_col, the column that names each unit's county")
        return self

    @property
    def needs_geometry(self) -> bool:
        return self.iso_weight != 0

    def count_columns(self) -> list[str]:
        """The node columns that must hold numbers."""
        return [column for pair in self.election.values() for column in pair]

    def label_columns(self) -> list[str]:
        """The node columns that are read as labels."""
        return [column for column in (self.county_col, self.start_col) if column is not None]

    def weight_columns(self) -> list[str]:
        """The edge columns that must hold numbers."""
        return [column for column in (self.alpha_col, self.beta_col) if column is not None]

    def resolved(self, nodes: int) -> Self:
        """These settings with the seed, warm-up and thinning filled in, for a graph of `nodes` nodes."""
        # A draw costs a pass over the graph, so draws grow rarer as graphs grow.
        spacing = _round_down(max(100, nodes // 2))
        filled = {
            "seed": secrets.randbits(32),
            "thin": spacing,
            "warmup": spacing * (400 if self.gamma else 200),
        }
        return self.model_copy(update={key: filled[key] for key in filled if getattr(self, key) is None})


def check_observable_name(name: str) -> None:
    """Names become directory names in the store, on any file system."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(f"the name {name!r} must be at most 64 letters, digits, '_' or '-'")


def _round_down(count: int) -> int:
    """The largest of 1, 2, 5, 10, 20, 50... that is not above `count`."""
    power = 10 ** (len(str(count)) - 1)
    return max(digit * power for digit in (1, 2, 5) if digit * power <= count)
