"""The settings of `report`, `export`, `import` and `tune`, kept apart from those commands so that `--help` is quick."""

from enum import StrEnum
from typing import Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from cyclewalk.core.settings import Options, option, text_as_list
from cyclewalk.core.spec import MAX_STEPS, SamplerSettings
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.settings.run import MetricsOptions, RunOptions, StopRule

Weight = Literal["iso_weight", "county_weight", "split_weight"]


# These values stay text here. `analysis.additions` parses them.
class ScoringOptions(Options):
    model_config = ConfigDict(title="What to score")

    election: list[str] | None = option("NAME=DEM,REP", "Also score this election. Repeatable.")
    tally: list[str] | None = option(
        "NAME=A+B-C/D", "Also score each district's sum or difference of columns, or ratio of two. Repeatable."
    )
    score: list[str] | None = option("FILE.toml", "Also take your own scores, from its [[score]] tables. Repeatable.")
    county_col: list[str] | None = option(
        "COLUMN", "Count the splits and pieces of this column's regions; found if not given. Repeatable."
    )
    above: list[str] | None = option(
        "[TALLY=]SHARE", "Count the districts where a group is above this share; by default 40% and 50%. Repeatable."
    )
    perform: list[str] | None = option(
        "ELECTION",
        "Also count those of them that this election's first party wins; by default the main one's. Repeatable.",
    )
    where: list[str] | None = option(
        "CONDITION", "Keep only the plans that meet this, as 'black.above_50>=1' or 'black.rank7>45%'. Repeatable."
    )
    label: list[str] | None = option("NAME=WORDS", "What to call a plan, election, tally or column. Repeatable.")
    attributes: list[str] | None = option("FILE", "Table of more node columns, joined by id. Repeatable.")
    crosswalk: str | None = option("FILE", "Each census block's unit, to read or write a plan of blocks.")
    block_pop: str | None = option("FILE", "Each block's people, for a plan's own populations.")
    encoding: str | None = option("TEXT", "Code page of files that are not Unicode, as cp1250.")
    decimal: str | None = option("point|comma", "Decimal mark, where 1.234 reads two ways.")


# The fields of `ReadOptions` that matter only for sampling. A command that only scores or balances plans omits them.
ONLY_FOR_SAMPLING = ("like", "start_plan", "reference_plan", "pseudo_counties", "cores", "core_depth", "incumbents")
# The sections that may follow a report's summary, in the page's order. Those from "terms" on are appendices.
SECTIONS = (
    *("rules", "fairness", "maps", "election", "groups", "scores", "compactness", "methods"),
    *("terms", "convergence", "repeating", "sampler", "chains", "further"),
)
DEFAULT_SECTIONS = tuple(name for name in SECTIONS if name not in ("compactness", "sampler", "chains", "further"))


# `report.choices` checks these values.
class ReportOptions(Options):
    model_config = ConfigDict(title="The author's choices")

    title: str | None = option("TEXT", "The report's title.")
    author: str | None = option("TEXT", "Who signs it.")
    caption: tuple[str, ...] = option("LINE", "A line of the case's caption, above the title. Repeatable.", ())
    headline: str | None = option(
        "SCORE", "Lead with this score, as pres.efficiency_gap, black.rank7 or black.district6. It is marked as chosen."
    )
    first_figure: str | None = option("NAME", "Open with this figure, named as its file is, such as maps.compared.")
    shade: str | None = option(
        "COLUMN", "Shade the maps by a column, a ratio such as bvap/vap, or a district's score such as pres_share."
    )
    section: tuple[str, ...] = option(
        "NAME", f"Follow the summary with only these: {', '.join(SECTIONS)}; or default, or all. Repeatable.", ()
    )
    omit: tuple[str, ...] = option("NAME", "Leave out this section. Repeatable.", ())

    _one_or_many = field_validator("caption", "section", "omit", mode="before")(text_as_list)


SHEET_KEYS = ("title", "author", "caption", "shade")  # the fields of `ReportOptions` that a score sheet also takes


class Format(StrEnum):
    csv = "csv"
    jsonl = "jsonl"
    ben = "ben"
    bendl = "bendl"
    atlas = "atlas"
    observables = "observables"
    districts = "districts"
    equivalency = "equivalency"
    blocks = "blocks"
    geojson = "geojson"
    gpkg = "gpkg"
    graph = "graph"


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


class ImportOptions(Options):
    out: str = Field(min_length=1, description="Where to keep the plans: a directory, s3://... or gs://...")
    skip: int = Field(default=0, ge=0, description="Leave out this many plans at the start of each chain.")
    one_chain: bool = Field(
        default=False, description="Put all the plans in one chain, so that files of unequal length lose none."
    )
    ignore_weights: bool = Field(default=False, description="Count each plan once, whatever weight its file gives it.")
    overwrite: bool = Field(default=False, description="Replace the run that is already at --out.")


class ImportRules(Options):
    """The help for two of a run's settings that mean something else in an import."""

    districts: int | None = Field(default=None, description="Number of districts; by default that of the first plan.")
    pop_dev: float | None = Field(
        default=None, description="Count the plans that are further than this fraction from the ideal population."
    )


# The settings that say how plans are drawn, or how likely each is. An import knows neither, so does not take them.
NOT_FOR_IMPORT = frozenset(
    {"gamma", "competitiveness", "alpha_col", "beta_col", "start_plan"}
    | {name for name in Target.model_fields if name.endswith("_weight")}
    | {name for group in (SamplerSettings, RunOptions, StopRule, MetricsOptions) for name in group.model_fields}
) - set(ImportOptions.model_fields)


class TuneOptions(Options):
    weight: Weight = Field(default="iso_weight", description="The weight to find.")
    target: float | None = Field(
        default=None, ge=0, description="Mean of a district's perimeter² / area, or mean number of split counties."
    )
    target_plan: str | None = Field(
        default=None,
        description="Take the target from this plan: a file or a node column.",
        json_schema_extra={"path": True},
    )
    chains: int = Field(default=4, ge=2, le=64, description="Independent chains for each weight that is tried.")
    cpus: int | None = Field(default=None, ge=1, description="Most chains to run at once; by default one on each CPU.")
    min_ess: float = Field(default=400.0, ge=50, description="Effective sample size of the means that are compared.")
    max_steps: int | None = Field(
        default=None, ge=1, le=MAX_STEPS, description="Most steps a chain for one weight; by default 16,000 draws."
    )
    max_trials: int = Field(default=12, ge=1, le=100, description="Most weights to try.")

    @model_validator(mode="before")
    @classmethod
    def _accept_flag_spelling(cls, given: dict[str, object]) -> dict[str, object]:
        weight = given.get("weight")  # "--iso-weight" is taken to mean "iso_weight"
        return {**given, "weight": weight.lstrip("-").replace("-", "_")} if isinstance(weight, str) else given

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if self.target is not None and self.target_plan is not None:
            raise ValueError("give target, a number, or target_plan, but not both")
        if self.weight != "iso_weight" and self.target is None and self.target_plan is None:
            raise ValueError(f"tuning {self.weight} needs a target number of split counties, or a target_plan")
        return self
