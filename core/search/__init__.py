"""Looking for the best legal plans with the sampler's own walk. Nothing here is a random sample."""
