"""Impedance from post-stack seismic and wells. Time is the last axis of every array."""
