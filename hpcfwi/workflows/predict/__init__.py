"""Applying a trained network to gathers."""
