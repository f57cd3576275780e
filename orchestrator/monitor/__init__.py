"""Watching a run: the stop rule, the progress record, and its terminal and Prometheus views."""
