"""Protocol L: travel-time tomography and first-break picking on real and generated lines."""
