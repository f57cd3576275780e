"""Graphs that the product makes itself, each labelled as synthetic."""
