"""The settings for a run's length, cluster, store, stop rule and metrics. None of them changes a draw."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from cyclewalk.core.settings import Options, option, with_one_message
from cyclewalk.core.spec import MAX_STEPS

MAX_CHAINS = 4_096
DEFAULT_MAX_DRAWS = 1_000_000
NEW_RUN_KEYS = ("out", "overwrite", "resume")  # the settings of `run` that `resume` and `study` have no flags for


class RunOptions(Options):
    out: str = Field(min_length=1, description="Where to keep the run: a directory, s3://... or gs://...")
    chains: Annotated[int, Field(ge=1, le=MAX_CHAINS)] | Literal["auto"] = option(
        "N|auto", "Number of independent chains. With auto, one for each CPU, as far as that pays.", 4
    )
    steps: int | None = Field(
        default=None,
        ge=1,
        le=MAX_STEPS,
        description="Steps a chain after warm-up. Without it the run goes on until converged.",
    )
    max_steps: int | None = Field(
        default=None,
        ge=1,
        le=MAX_STEPS,
        description="Give up on convergence after this many steps a chain; by default a million draws.",
    )
    address: str | None = Field(
        default=None,
        min_length=1,
        description="Ray cluster to join: HOST:PORT, or 'auto' on one of its nodes.",
    )
    cpus: int | None = Field(default=None, ge=1, description="Most chains to run at once; by default one on each CPU.")
    checkpoint_seconds: float = Field(default=30.0, gt=0, description="Longest time between checkpoints of a chain.")
    max_restarts: int = Field(
        default=5, ge=0, description="Restarts in a row, with no new checkpoint, that a chain is allowed."
    )
    store_retry_seconds: float = Field(
        default=120.0, ge=0, description="How long to keep trying a store that is full or out of reach."
    )
    cpu_wait_seconds: float = Field(
        default=1800.0, gt=0, description="How long to wait for a cluster that gives the run no CPU at all."
    )
    overwrite: bool = Field(default=False, description="Replace the run that is already at --out.")
    resume: bool = Field(
        default=False, description="If --out already holds this same run, continue it. For retried jobs."
    )

    @field_validator("chains", mode="wrap")
    @classmethod
    def _explain_chains(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        return with_one_message(given, check, f"give auto, or a whole number of at least 1 and at most {MAX_CHAINS:,}")

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.steps is not None and self.max_steps is not None:
            raise ValueError("give steps, for a fixed length, or max_steps, for a limit, but not both")
        if self.chains == 1 and self.steps is None:
            raise ValueError(
                "one chain cannot tell when to stop, with no other to agree with: give steps, or at least 2 chains"
            )
        if self.overwrite and self.resume:
            raise ValueError("give overwrite or resume, but not both")
        return self


class StopRule(Options):
    """A run has converged when every rank-ordered marginal meets all three thresholds."""

    max_rhat: float = Field(default=1.01, gt=1, description="Largest R-hat of a converged run.")
    max_tv: float = Field(
        default=0.1,
        gt=0,
        le=1,
        description="Largest total variation between two chains of a converged run, or two of four pools of them.",
    )
    min_ess: float = Field(
        default=1000.0, ge=1, description="Least bulk and tail effective sample size of a converged run."
    )

    def least_ess(self, chains: int) -> float:
        """Return the total ESS needed. It grows past ten chains, or a chain that strays would look like noise."""
        return self.min_ess * max(1, chains / 10)


class MetricsOptions(Options):
    metrics_port: int | None = Field(
        default=None, ge=0, le=65535, description="Serve Prometheus metrics on this port; 0 picks a free one."
    )
    metrics_host: str = Field(
        default="127.0.0.1", min_length=1, description="Address that the metrics endpoint listens on."
    )
    metrics_linger: float = Field(
        default=30.0, ge=0, le=86_400, description="Most seconds to wait for the final values to be scraped."
    )
