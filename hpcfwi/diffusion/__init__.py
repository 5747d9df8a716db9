"""The diffusion prior: its noise schedule, and its use on whole models."""

BUILTIN = "builtin"  # the name of the prior that ships in this folder
