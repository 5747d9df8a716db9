"""Building a store from given or generated models."""
