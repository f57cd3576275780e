"""The Python interface, which the `cyclewalk` package re-exports."""
