"""Full-waveform inversion."""
