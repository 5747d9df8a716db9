# Tables 3 and 5: AG-ResUnet with the mixed loss.
kind: train
output: runs/agresunet/domes-agresunet
data: runs/agresunet/domes.zarr
network: agresunet
loss: mse_ssim
epochs: 200
batch_size: 8
learning_rate: 0.001
weight_decay: 4.4e-11  # 1e-4 against a loss in squared m/s
# The paper's plain recipe, in place of hpcfwi's defaults:
optimiser: adam
betas: [0.9, 0.999]
schedule: constant
warm_up: 0
clip: null
average: false
keep: last
precision: float32
scaling: {gathers: standard, velocity: [1500, 4500], trend: false}
