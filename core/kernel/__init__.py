"""The compiled walk. Everything that decides machine code is in this package, which is what the cache hashes.

`walk` is the main loop. A move in `moves/` proposes a change to the `forest/`; `decision` prices it with `pricing/`
and `counts/`, and accepts or rejects it. Only `native/` imports Numba. docs/code-map.md defines the recurring words.

Arithmetic on booleans (`count += a == b`, `x * flag`) is deliberate here: it has no branch for the processor to
mispredict. For the same reason, a list is often filtered by writing every item and counting only those that are kept.
A loop over `range(n if flag else 0)` runs only if `flag`. An array "by (row, column)" is stored flat, row by row.
"""
