# The shipped prior.
kind: train
output: runs/builtin/prior
data: runs/builtin/geology.zarr
network: {name: conditional}
epochs: 5
batch_size: 24
optimiser: muon
learning_rate: 0.002
weight_decay: 0.05
schedule: linear
warm_up: 0.01
compute: {workers: 1}
