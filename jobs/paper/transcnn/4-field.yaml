# Tables V to VII: the field workflow. The paper's survey is not public, so put your own files here.
# For its rivals change network.name, and for the single task set interval_task.weight=0.
kind: train
output: runs/transcnn/field
data:
  seismic: data/transcnn/field/survey.sgy
  wells:
    - {path: data/transcnn/field/w1.las, checkshots: data/transcnn/field/w1.txt, track: data/transcnn/field/w1.track}
    - {path: data/transcnn/field/w2.las, checkshots: data/transcnn/field/w2.txt, track: data/transcnn/field/w2.track}
    - {path: data/transcnn/field/w3.las, checkshots: data/transcnn/field/w3.txt, track: data/transcnn/field/w3.track}
    - {path: data/transcnn/field/w4.las, checkshots: data/transcnn/field/w4.txt, track: data/transcnn/field/w4.track}
    - {path: data/transcnn/field/w5.las, checkshots: data/transcnn/field/w5.txt, track: data/transcnn/field/w5.track}
    - {path: data/transcnn/field/w6.las, checkshots: data/transcnn/field/w6.txt, track: data/transcnn/field/w6.track}
  window: [2.244, 2.494]
network: {name: transcnn, options: {kernel: 29}}
pretrain: {traces: 185, epochs: 1000}
interpolate: {near: 24}
epochs: 1000
batch_size: 5
learning_rate: 0.001
weight_decay: 1e-6
validate_every: 50
interval_task: {weight: 0.5, pairs: 10}
leave_one_out: true
# The paper's plain recipe, in place of hpcfwi's defaults:
stretch: 0
optimiser: adam
betas: [0.9, 0.999]
schedule: constant
warm_up: 0
clip: null
average: false
precision: float32
