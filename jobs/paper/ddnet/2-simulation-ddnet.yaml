# Tables V, XI and XII: DD-Net with the whole curriculum, DSM.
kind: train
output: runs/ddnet/simulation-ddnet
data: runs/ddnet/simulation.zarr
validation_share: 0.01
network: ddnet
loss: {name: mse, contour_weight: 0.444}  # 1e6 against squared m/s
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
