"""Districting plans from tables, census blocks, shapes or Python objects."""
