# Tables IX and XII, and Figure 14: DD-Net70 on CurveVel_A.
kind: train
output: runs/ddnet/curvevel-a-ddnet70
data: runs/ddnet/curvevel-a.zarr
network: ddnet70
loss: {name: mse, contour_weight: 0.4}  # 0.1 against labels on [0, 1]
curriculum: {distorted: 10, single: 10, multi: 90, restart: true}
epochs: 110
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
