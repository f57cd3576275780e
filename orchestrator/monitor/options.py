"""The settings of the stop rule and of the metrics endpoint."""

from pydantic import Field

from core.options import Options


class StopRule(Options):
    """A run has converged when every rank-ordered marginal meets all three thresholds."""

    max_rhat: float = Field(default=1.01, gt=1, description="Largest R-hat of a converged run.")
    max_tv: float = Field(
        default=0.1, gt=0, le=1, description="Largest total variation between two chains of a converged run."
    )
    min_ess: float = Field(
        default=1000.0, ge=1, description="Least bulk and tail effective sample size of a converged run."
    )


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
