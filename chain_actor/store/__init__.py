"""The Zarr store of a run. Nothing here imports Ray or Numba; docs/store.md gives the format.

A "key" is a file's path within the store. A chain "commits" its state and draws to a checkpoint in the "journal". Draws
are then copied, a chunk at a time, to the "public" arrays, which any Zarr reader can open. To "publish" is to lengthen
those arrays' shape, so that readers see the new draws. Start with `writer`.
"""
