"""Training a velocity network or the diffusion prior."""
