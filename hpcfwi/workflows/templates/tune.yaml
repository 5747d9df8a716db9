# A search over the keys of a train or an invert job. Commented keys show their defaults.
kind: tune
output: runs/sweep                 # a folder, or any fsspec URL; gets best.yaml and trials/000, ...
job:                               # or a job file: train.yaml, or {path: train.yaml, epochs: 10}
  kind: train
  data: data/curvevel.zarr
  network: {name: ddnet70, width: 16}
  epochs: 10
search:                            # any key of the job, with a range or a list of values
  learning_rate: {min: 3e-4, max: 1e-2, log: true}
  # batch_size: {min: 4, max: 32, step: 4}
  # loss.name: [l1, mse]
ready: [loss_weights, curriculum]  # ready searches: the contour weight, and the stages' shares
# trials: 16                       # raise it to search on
# score: validation                # invert: held-out shots; or truth, which is labelled an oracle
# early_stopping:                  # ASHA; false lets every trial run to its end
#   first: 0.2                     # trials are compared at this share of their run,
#   factor: 2                      # and at 2, 4, ... times that; one in this many goes on
# compute:
#   workers: 2                     # of all trials together; default: one for each core or GPU
#   workers_per_trial: 1           # default: the job's own compute.workers, or 1
#   checkpoint_seconds: 60         # this and the other compute keys apply to every trial
# seed: 0                          # of the search; the trials all have the job's own
