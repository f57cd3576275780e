"""The record of a run's progress, and its views: the terminal, `status` and Prometheus."""
