"""Users' files in, a validated graph or plan out. `graph` reads a map, and `plans.sources` reads a plan."""
