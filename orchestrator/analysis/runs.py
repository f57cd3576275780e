"""Open a store as an ensemble, choosing its `Origin` by the command that wrote the store."""

import os

from cyclewalk.chain_actor.store.reader import RunStore
from cyclewalk.core.errors import InputError
from cyclewalk.orchestrator.analysis.ensemble import Ensemble
from cyclewalk.orchestrator.analysis.imported import ImportedPlans
from cyclewalk.orchestrator.analysis.sampled import SampledRun
from cyclewalk.orchestrator.analysis.searched import SearchedPlans
from cyclewalk.orchestrator.analysis.stored import StoredOrigin, StoredPlans

# The key is `manifest.source.kind`. A sampled run's manifest has no source.
ORIGINS: dict[str, type[StoredOrigin]] = {
    "run": SampledRun,
    "import": ImportedPlans,
    "search": SearchedPlans,
}


def open_ensemble(location: str | os.PathLike[str]) -> Ensemble:
    """Open the draws that a store's verdict covers or, if it has none, every draw that its chains share."""
    return ensemble_of(origin_of(RunStore(location)))


def origin_of(store: RunStore) -> StoredOrigin:
    kind = store.manifest.source.kind if store.manifest.source else "run"
    if kind not in ORIGINS:
        raise InputError(
            f"{store.location} was written by 'cyclewalk {kind}', which this version does not have. "
            "Upgrade cyclewalk to open it."
        )
    return ORIGINS[kind](store)


def ensemble_of(origin: StoredOrigin) -> Ensemble:
    store = origin.store
    chains = tuple(range(store.chains))
    return Ensemble(StoredPlans(store), store.spec.target, store.spec.recording, origin, chains, origin.draws)
