"""The Zarr store of a run. Nothing here imports Ray or Numba; docs/store.md gives the format."""
