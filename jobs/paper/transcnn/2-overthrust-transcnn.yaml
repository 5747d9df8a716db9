# Table III: the transfer to Overthrust, from 5 traces that splines make 50.
kind: train
output: runs/transcnn/overthrust-transcnn
data:
  seismic: {path: data/transcnn/overthrust/seismic.npy, interval: 0.001}
  labels: {path: data/transcnn/overthrust/logs.npy, traces: [0, 100, 200, 300, 400]}
transfer: runs/transcnn/marmousi2-transcnn
interpolate: {traces: 45}
epochs: 1000
batch_size: 5
learning_rate: 0.001
weight_decay: 1e-7
validate_every: 50
interval_task: {weight: 1, pairs: 100}
validation_share: 0
# The paper's plain recipe, in place of hpcfwi's defaults:
stretch: 0
optimiser: adam
betas: [0.9, 0.999]
schedule: constant
warm_up: 0
clip: null
average: false
precision: float32
