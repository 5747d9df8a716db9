# DD-Net70's contour weight and curriculum, scaled down to run in minutes on two cores.
# `python -m benchmarks.sweep` makes the store and runs this job from S3.
kind: tune
output: runs/curvevel-a-sweep
job:
  kind: train
  data: data/curvevel-a-subset.zarr
  network: {name: ddnet70, width: 8}
  epochs: 5
  scaling: {velocity: [1500, 4500]}
ready: [loss_weights, curriculum]
trials: 8
