"""Tables in any format, and joining their rows to a map's units."""
