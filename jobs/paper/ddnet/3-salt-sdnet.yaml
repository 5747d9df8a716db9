# Table XII: transfer of SD-Net, which has no contour decoder.
kind: train
output: runs/ddnet/salt-sdnet
data: runs/ddnet/salt.zarr
transfer: runs/ddnet/simulation-sdnet
network: sdnet
loss: mse
epochs: 50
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
