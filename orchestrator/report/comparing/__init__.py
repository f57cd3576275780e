"""The report on several ensembles of one map. Each is analysed as it would be alone, and then set beside the rest."""
