"""The CPU engine for 2-D constant-density models, compiled by Numba on first use."""
