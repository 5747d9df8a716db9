# Table XII: SD-Net, which has no contour decoder.
kind: train
output: runs/ddnet/simulation-sdnet
data: runs/ddnet/simulation.zarr
validation_share: 0.01
network: sdnet
loss: mse
curriculum: {distorted: 40, single: 30, multi: 30, restart: true}
epochs: 100
batch_size: 10
learning_rate: 0.001
# The paper's plain recipe, in place of hpcfwi's defaults:
optimiser: adam
betas: [0.9, 0.999]
schedule: constant
warm_up: 0
clip: null
average: false
keep: last
precision: float32
scaling: {gathers: none, velocity: [1500, 4500], trend: false}
