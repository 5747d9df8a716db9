"""Searching over the keys of another job."""
