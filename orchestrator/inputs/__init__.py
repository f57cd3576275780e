"""Read and validate the user's files. `graph` reads a map, and `plans.sources` reads a plan.

A column's "title" is its name in the file. Many functions take `name`, which is what messages call the file, and
`notes`, a list to which they append a sentence for the user about each thing that they assumed or repaired.
"""
