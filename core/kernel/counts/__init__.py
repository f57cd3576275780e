"""Counting spanning trees, and the surrogate that avoids most of those counts."""
