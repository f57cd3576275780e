"""The mathematics: graphs, measures, kernels, chains and diagnostics."""
