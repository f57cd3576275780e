"""A map's file as a raw graph, and the roles of its columns."""
