"""What each quantity is called and what it means."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from core.records import Observable
from core.spec import ChainSpec

Source = Literal["recorded", "added", "derived"]

COMPACTNESS, OTHER = "Compactness", "Other quantities"
# No name that a user gives has a point in it, so these cannot be taken.
SEATS, EFFICIENCY_GAP, MEAN_MEDIAN = "{}.seats", "{}.efficiency_gap", "{}.mean_median"
MEAN_POLSBY_POPPER, LEAST_POLSBY_POPPER = "polsby_popper.mean", "polsby_popper.least"

_BUILT_IN = {
    "cut_edges": (COMPACTNESS, "Cut edges", "Neighbouring units in different districts. Fewer is more compact."),
    "isoperimetric": (COMPACTNESS, "Isoperimetric ratio", "A district's perimeter² / area. Lower is more compact."),
    "polsby_popper": (COMPACTNESS, "Polsby-Popper score", "4π area / perimeter², which is 1 for a disc."),
    "log_trees": (OTHER, "Log spanning trees", "The natural logarithm of a district's weighted spanning-tree count."),
    "population": (OTHER, "Population", "A district's population."),
    "tree_diameter": (OTHER, "Tree diameter", "The longest path in a district's tree. A plan alone has none."),
}


@dataclass(frozen=True)
class Quantity:
    name: str
    source: Source  # added: scored on the stored plans; derived: a summary of districts' values
    topic: str
    title: str
    meaning: str
    ranked: bool = False
    discrete: bool = False
    is_share: bool = False  # shown as a percentage


def described(observable: Observable, spec: ChainSpec, source: Source) -> Iterator[Quantity]:
    """The observable, and then what is derived from it."""
    name = observable.name

    def itself(topic: str, title: str, meaning: str, is_share: bool = False) -> Quantity:
        return Quantity(name, source, topic, title, meaning, observable.ranked, observable.discrete, is_share)

    energies = {energy.recorded_as: energy.describe() for energy in spec.energies}
    if name in spec.tally:
        above, below = (" + ".join(side) for side in spec.tally[name])
        meaning = f"A district's total of {above}" + (f", over its total of {below}." if below else ".")
        yield itself(OTHER, name, meaning, is_share=bool(below))
    elif name in energies:
        yield itself(OTHER, name, f"{energies[name][:1].upper()}{energies[name][1:]}.")
    elif name.endswith("_share") and (election := name.removesuffix("_share")) in spec.election:
        (first, second), topic = spec.election[election], f"Election {election}"
        yield itself(topic, f"Vote share of {first}", f"A district's {first} / ({first} + {second}).", is_share=True)
        meaning = f"Districts with more votes in {first} than in {second}."
        yield Quantity(SEATS.format(election), "derived", topic, f"Seats for {first}", meaning, discrete=True)
        meaning = f"Wasted votes of {second} less those of {first}, over all votes. Above zero favours {first}."
        yield Quantity(EFFICIENCY_GAP.format(election), "derived", topic, "Efficiency gap", meaning, is_share=True)
        meaning = f"The median district's share less the mean share. Above zero favours {first}."
        yield Quantity(MEAN_MEDIAN.format(election), "derived", topic, "Mean-median", meaning, is_share=True)
    else:
        yield itself(*_BUILT_IN.get(name, (OTHER, name, "Recorded by the run.")))
        if name == "isoperimetric":
            meaning = "The mean over districts of 4π area / perimeter². Higher is more compact."
            yield Quantity(MEAN_POLSBY_POPPER, "derived", COMPACTNESS, "Mean Polsby-Popper", meaning)
            meaning = "That score for the least compact district."
            yield Quantity(LEAST_POLSBY_POPPER, "derived", COMPACTNESS, "Least Polsby-Popper", meaning)
