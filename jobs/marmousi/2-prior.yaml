# The diffusion prior, trained by two DDP workers.
kind: train
output: runs/marmousi/prior
data: runs/marmousi/maps.zarr
compute: {workers: 2}
