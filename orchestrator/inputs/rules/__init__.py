"""Apply a state's rules to the map as it is read. Each adds a node column or drops edges, and records what it did."""
