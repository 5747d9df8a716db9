"""The diffusion prior: its noise schedule, and its use on whole models."""
