# The step, the batch and the prior's strength for the Marmousi inversion, on held-out shots.
# Run jobs/marmousi/1 to 3 first.
kind: tune
output: runs/marmousi/sweep
job: jobs/marmousi/4-invert.yaml
search:
  step_size: {min: 0.002, max: 0.04, log: true}
  shots_per_batch: {min: 2, max: 16, log: true}
  diffusion.start_step: {min: 5, max: 60, step: 5}
trials: 16
