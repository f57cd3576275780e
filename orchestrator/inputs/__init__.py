"""Read and validate the user's files. `graph` reads a map, and `plans.sources` reads a plan."""
