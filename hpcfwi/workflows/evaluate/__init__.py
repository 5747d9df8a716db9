"""Scoring trained networks against true models."""
