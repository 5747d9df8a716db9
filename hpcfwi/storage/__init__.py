"""Stores, run folders and checkpoints, at any fsspec URL. `docs/storage.md` has the layouts."""
