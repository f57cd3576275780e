"""A small run, driven by hand with no Ray, and files that fail on cue."""

import itertools
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cyclewalk.chain_actor.messages import Turn
from cyclewalk.chain_actor.running_chain import OwnedChain
from cyclewalk.chain_actor.store.creation import create_store
from cyclewalk.chain_actor.store.files import Files
from cyclewalk.chain_actor.store.manifest import Manifest
from cyclewalk.chain_actor.store.publishing import Shape, publish
from cyclewalk.chain_actor.store.reader import RunStore, open_files
from cyclewalk.chain_actor.store.sessions import Session
from cyclewalk.core.chain import Chain
from cyclewalk.core.spec import ChainSpec
from cyclewalk.orchestrator.synthetic.graphs import square_lattice

CHUNK = 8
SPEC = ChainSpec(districts=3, pop_dev=0.2, election="vote=dem,rep", seed=5, warmup=20, thin=5)


@cache
def small_graph():
    lattice, rng = square_lattice(6), np.random.default_rng(0)
    columns = {
        "dem": rng.integers(1, 99, 36).astype(float),
        "rep": rng.integers(1, 99, 36).astype(float),
        "../odd name/é": np.array(["", "007", "<b>", "東京"] * 9, dtype=object),
        "gaps": np.array([np.nan, 1.5] * 18),
    }
    ids = tuple(f"{unit:03d}" for unit in range(36))
    weights = {"w": np.arange(60.0)}
    return replace(lattice, ids=ids, columns=columns, edge_columns=weights, provenance={"source": "a 6 by 6 lattice"})


def unbroken(chain, draws, graph=None, spec=SPEC):
    """The draws of a chain that was never stored or stopped."""
    return Chain(graph or small_graph(), spec, chain).advance(10**12, draws)


def recorded(store, name):
    """(chain, draw, rank) of one observable, by the store's own reader."""
    (found,) = [one for one in store.observables if one.name == name]
    return np.stack([store.values(chain)[:, found.start : found.stop] for chain in range(store.chains)])


def assert_unbroken(location, chains, draws, graph=None):
    """Through xarray, so that what is checked is what any Zarr reader would see."""
    store = RunStore(location)
    posterior, plans = store.open_group("posterior"), store.open_group("plans")
    assert (store.chains, store.draws) == (chains, draws) == plans.assignment.shape[:2]
    assert store.observables
    for chain in range(chains):
        expected = unbroken(chain, draws, graph, store.spec)
        np.testing.assert_array_equal(plans.assignment[chain], expected.plans)
        for observable in store.observables:
            stored = posterior[observable.name][chain].values.reshape(draws, -1)
            np.testing.assert_array_equal(stored, expected.values[:, observable.start : observable.stop])


@dataclass
class HandRun:
    files: Files
    manifest: Manifest
    session: Session
    chains: int

    @classmethod
    def create(cls, location, chains=1, spec=SPEC):
        files, manifest = open_files(location), Manifest.new(small_graph(), spec, CHUNK)
        create_store(files, manifest, small_graph())
        run = cls(files, manifest, Session(files, manifest, _settings(chains)), chains)
        run.publish(0)
        return run

    @property
    def location(self):
        return self.files.location

    def successor(self):
        files = open_files(self.location)
        return HandRun(files, self.manifest, Session(files, self.manifest, _settings(self.chains)), self.chains)

    def own(self, chain=0, attempt=1, files=None):
        return OwnedChain(files or self.files, self.manifest, small_graph(), self.session.number, Turn(chain, attempt))

    def sample(self, *stops, attempt=1):
        for chain in range(self.chains):
            commit_at(self.own(chain, attempt), *stops)
        return self

    def publish(self, draws):
        publish(self.session, Shape(self.chains, draws))

    def finish(self, draws):
        self.publish(draws)
        self.session.end("finished")
        return self.location


def _settings(chains):
    return {"read": {}, "stop": {}, "run": {"chains": chains, "steps": 10_000, "max_steps": None}}


def commit_at(owned, *stops):
    for stop in stops:
        while owned.draws < stop:
            owned.advance(stop, commit_seconds=1e9)
        owned.commit()


class Killed(BaseException):
    pass


def intercept(files, hook):
    """Call hook(name, key) just before each write or delete reaches the store."""
    for name in ("_put", "_create", "_swap", "_delete"):

        def intercepted(key, *rest, name=name, original=getattr(files, name)):  # noqa: B008
            hook(name, key)
            return original(key, *rest)

        setattr(files, name, intercepted)
    return files


def at_write(number, action, files, onwards=False):
    """Run `action` before write `number`. Returns a list that is filled if that write was reached."""
    count, reached = itertools.count(), []

    def hook(name, key):
        index = next(count)
        if index == number or (onwards and index > number):
            reached.append(key)
            action()

    intercept(files, hook)
    return reached


def die():
    raise Killed
