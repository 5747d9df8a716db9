# The shipped network.
kind: train
output: runs/builtin/network
data: runs/builtin/gathers.zarr
network: fwinet
stream:
  generate:
    [curvevel-a, flatfault-a, curvevel-a, flatvel-a, curvevel-a, flatfault-a, curvevel-a,
     curvefault-a, curvevel-a, flatfault-a, curvevel-a, flatvel-a, curvevel-a, flatfault-a, style-a]
  samples: 1800
  reuse: 12
epochs: 40
batch_size: 16
learning_rate: 0.003
warm_up: 0.01
noise: {snr_db: 20, share: 0.15}
scaling: {velocity: [1500, 4500]}
keep: last
compute: {workers: 1}
