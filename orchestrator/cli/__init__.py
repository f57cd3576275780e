"""The `cyclewalk` command."""
