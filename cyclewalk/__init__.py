"""Converged ensembles of districting plans by the Metropolized Cycle Walk."""
