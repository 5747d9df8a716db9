# Figure 14: DD-Net70 without a curriculum on FlatFault_A.
kind: train
output: runs/ddnet/flatfault-a-ddnet70-m
data: runs/ddnet/flatfault-a.zarr
network: ddnet70
loss: {name: mse, contour_weight: 0.04}  # 0.01 against labels on [0, 1]
epochs: 100
batch_size: 64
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
