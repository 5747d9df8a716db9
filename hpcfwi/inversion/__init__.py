"""Full-waveform inversion. It is given an objective, and does not know where that runs."""
