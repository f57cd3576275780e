"""Graphs that the product makes itself, each labelled as synthetic."""

from orchestrator.synthetic.lattices import square_lattice, triangular_lattice
from orchestrator.synthetic.state import synthetic_state
from orchestrator.synthetic.writing import write_graph

__all__ = ["square_lattice", "synthetic_state", "triangular_lattice", "write_graph"]
