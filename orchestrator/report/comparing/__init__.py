"""The report that compares several ensembles of one map. Start at `output.ComparisonReport`."""
