"""An ensemble: a graph, some plans, the rules that they claim to keep, and where they came from.

Scores, reports and exports need nothing else. `runs.open_ensemble` makes one from a stored run.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Protocol, Self

from numpy.typing import NDArray

from cyclewalk.core.errors import InputError, check_integer, plural
from cyclewalk.core.graph import Floats, Graph
from cyclewalk.core.recording import Observable, Recording
from cyclewalk.core.spec import MAX_STEPS
from cyclewalk.core.target import Target
from cyclewalk.orchestrator.analysis.description import Description
from cyclewalk.orchestrator.analysis.scores import Citation
from cyclewalk.orchestrator.monitoring.progress import Progress, RunState
from cyclewalk.orchestrator.monitoring.progress import Verdict as Verdict
from cyclewalk.orchestrator.settings.run import StopRule


class PlanSource(Protocol):
    """Where the plans are read from. They come in one or more chains of equal length."""

    location: str  # the path or URL that is read, which no output may overwrite
    chunk_draws: int  # draws are stored in chunks of this many, and a `span` must lie within one chunk
    observables: tuple[Observable, ...]  # which columns of `recorded` hold each quantity

    @property
    def graph(self) -> Graph: ...

    def plans(self, chain: int, span: range) -> NDArray[Any]:
        """Read the district of each (draw, unit), counted from 0."""

    def recorded(self, chain: int, span: range) -> Floats:
        """Read the (draw, column) values that are kept with the plans."""

    def check_unchanged(self) -> None:
        """Raise an error if the plans have been replaced since they were opened."""


class Origin(ABC):
    """Where the plans came from, and so what may be claimed about them."""

    name: str
    how_made: str  # completes the words "plans that"
    state: RunState
    verdict: Verdict
    label: str  # the verdict in words, in capitals if the plans are not to be relied on
    why_unreliable: str | None  # None if the plans may be relied on
    citations: tuple[Citation, ...] = ()  # the works that `method` may cite
    stop_rule: StopRule = StopRule()  # the limits that each quantity's diagnostics are held to
    progress: Progress | None = None  # the record of our own sampler, if that drew the plans
    noun = "sampled plans"  # what a report calls the plans
    is_sample = True  # False for searched or given plans, whose percentiles, errors and convergence mean nothing
    has_distribution = True  # False if only the target's rules apply, and not its gamma or other weights
    has_tolerance = True  # False if no population bounds were given, so that the target's are placeholders

    @property
    def converged(self) -> bool:
        return self.verdict == "converged"

    @abstractmethod
    def describe(self, ensemble: "Ensemble") -> Description: ...

    @abstractmethod
    def method(self, ensemble: "Ensemble") -> list[str]:
        """Say how the plans were made, in sentences for an expert's declaration to a court."""

    def rules(self, ensemble: "Ensemble") -> list[str] | None:
        """Say plainly what the plans have in common, or return None to let the report describe the target."""
        return None

    def command(self, ensemble: "Ensemble", settings_file: str, out: str) -> str | None:
        """Give the command that makes the plans again from the settings of `describe`, if there is one."""
        return None

    def summary(self, ensemble: "Ensemble") -> list[str]:
        """Say what `cyclewalk status` should print of plans that have no `progress`."""
        return [f"{self.name} holds {ensemble.extent}.", *filter(None, [ensemble.warning])]

    def cautions(self, ensemble: "Ensemble", legal_plans: Mapping[str, NDArray[Any]]) -> Iterator[str]:
        """Yield caveats to the verdict. `legal_plans` has, by name, the user's plans that keep the rules."""
        yield from ()

    def step(self, draw: int) -> int:
        """Count the steps that a chain had taken at this draw."""
        return draw + 1


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A set of plans. It holds the draws numbered `draws` from every chain in `chains`, and reads them on demand."""

    source: PlanSource
    target: Target
    recording: Recording
    origin: Origin
    chains: tuple[int, ...]
    draws: range

    @property
    def graph(self) -> Graph:
        return self.source.graph

    @property
    def size(self) -> int:
        return len(self.chains) * len(self.draws)

    @property
    def extent(self) -> str:
        """Which plans these are, in words."""
        first, last, every = self.draws[0], self.draws[-1], self.draws.step
        which = f"draw {first:,}" if first == last else f"draws {first:,} to {last:,}"
        which = f"one in {every:,} of {which}" if every > 1 and first < last else which
        return f"{plural(self.size, 'plan')}: {which} of {plural(len(self.chains), 'chain')}"

    @property
    def warning(self) -> str | None:
        """What a user must be told if the plans are not to be relied on."""
        return self.origin.why_unreliable and f"{self.origin.label}. {self.origin.why_unreliable}"

    def narrowed(self, chains: int | Sequence[int] | None = None, every: int = 1, draw: int | None = None) -> Self:
        """Keep only these chains, and either one draw in `every` or the one `draw`. Refuse an empty ensemble."""
        if not self.size:
            raise InputError(f"{self.origin.name} has no draws yet. 'cyclewalk status' shows how far it is.")
        check_integer("every", every, 1, MAX_STEPS)
        given: Any = [chains] if isinstance(chains, Integral | str | float) else chains
        chosen = [] if given is None else list(given)
        for chain in chosen:  # this refuses a lone text or float too
            check_integer("chain", chain, self.chains[0], self.chains[-1])
        draws = self.draws[::every]
        if draw is not None:
            if every != 1:
                raise InputError("Give draw, for one draw, or every, for evenly spaced ones, but not both.")
            check_integer("draw", draw, self.draws[0], self.draws[-1])
            draws = range(draw, draw + 1)
        return replace(self, chains=tuple(sorted(set(map(int, chosen or self.chains)))), draws=draws)

    def spans(self) -> Iterator[tuple[int, range]]:
        """Yield (chain, draws) pairs that cover the ensemble in order. Each lies within one chunk of the source."""
        chunk = self.source.chunk_draws
        for chain in self.chains:
            remaining = self.draws
            while remaining:
                chunk_end = (remaining.start // chunk + 1) * chunk
                span = range(remaining.start, min(remaining.stop, chunk_end), remaining.step)
                yield chain, span
                remaining = remaining[len(span) :]
        self.source.check_unchanged()
