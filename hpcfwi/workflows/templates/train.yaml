# A diffusion prior, trained on the models of a store. Commented keys show their defaults.
kind: train
output: runs/prior                 # a folder, or any fsspec URL
data: data/models.zarr             # the output of a dataset job; models of at least 64 x 64 cells
# network: {name: denoiser, width: 16}
# epochs: 10                       # default: enough for 2500 steps; raise it to train on
# batch_size: 16                   # over all workers
# learning_rate: 0.002
# validation_share: 0.05           # the last models of the store
# compute:
#   workers: 2                     # default: one for each core or GPU of the allocation
#   checkpoint_seconds: 60
# seed: 0
