# The paper's training: white noise over 500 steps, Adam at 5e-4, 100 epochs. It needs GPUs.
# The paper gives no layer sizes and no batch; these are the usual ones of a DDPM at 64 x 64.
kind: train
output: runs/paper/diffusion/prior
data: runs/paper/diffusion/maps.zarr
network: {name: conditional, width: 128, options: {multipliers: [1, 2, 2, 2], blocks: 2, fold: 1}}
white_share: 1
epochs: 100
batch_size: 64
optimiser: adam
learning_rate: 0.0005
schedule: constant
