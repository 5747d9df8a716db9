"""Seeded generators of velocity models."""
