# Table XI, and Figure 12: transfer of DD-Net without a curriculum, M.
kind: train
output: runs/ddnet/salt-ddnet-m
data: runs/ddnet/salt.zarr
transfer: runs/ddnet/simulation-ddnet-m
network: ddnet
loss: {name: mse, contour_weight: 0.444}  # 1e6 against squared m/s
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
