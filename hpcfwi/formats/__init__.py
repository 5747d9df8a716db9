"""Outside file formats. Units and axis order are converted here and nowhere else."""
