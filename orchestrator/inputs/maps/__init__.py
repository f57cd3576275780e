"""Read a map's file into a raw graph, and work out what its columns mean."""
