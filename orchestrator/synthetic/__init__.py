"""Generated maps for examples and tests. Each is labelled as synthetic."""
