"""Search for the best legal plans, using the sampler's walk. The plans that it finds are not a random sample."""
