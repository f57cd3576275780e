"""A run's settings, from flags, a TOML file or Python keywords."""

from orchestrator.config.groups import GROUPS
from orchestrator.config.run_config import RunConfig, load_config
from orchestrator.config.validation import parse_group

__all__ = ["GROUPS", "RunConfig", "load_config", "parse_group"]
