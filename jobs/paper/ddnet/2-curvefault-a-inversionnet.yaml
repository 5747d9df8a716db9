# Table X and Figure 14: InversionNet on CurveFault_A.
kind: train
output: runs/ddnet/curvefault-a-inversionnet
data: runs/ddnet/curvefault-a.zarr
network: inversionnet
loss: mse
epochs: 120
batch_size: 128
learning_rate: 0.0001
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
