"""Refraction travel times: automatic first-break picking, and first-arrival tomography in 2-D."""
