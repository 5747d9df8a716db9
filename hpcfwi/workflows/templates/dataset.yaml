# A sharded zarr store of velocity models to train on.
kind: dataset
output: data/models.zarr           # a folder, or any fsspec URL such as s3://bucket/models.zarr
models:
  generate: folded                 # folded and faulted layers
  count: 5000
  # shape: [70, 70]
  # Or, in place of generate:
  # path: maps.npz                 # (model, z, x) or (model, 1, z, x); count takes the first ones
  # key: velocity                  # for a file with several arrays
  # unit: m/s                      # or km/s, ft/s
# seed: 0
