# Table I: Marmousi2 from 136 traces. `python -m benchmarks.impedance --write data/transcnn` makes the input.
kind: train
output: runs/transcnn/marmousi2-transcnn
data:
  seismic: {path: data/transcnn/marmousi2/seismic.npy, interval: 0.001}
  labels:
    path: data/transcnn/marmousi2/logs.npy
    traces: [
      0, 7, 13, 20, 27, 34, 40, 47, 54, 60, 67, 74, 81, 87, 94, 101, 107, 114, 121, 128,
      134, 141, 148, 154, 161, 168, 174, 181, 188, 195, 201, 208, 215, 221, 228, 235, 242,
      248, 255, 262, 268, 275, 282, 289, 295, 302, 309, 315, 322, 329, 336, 342, 349, 356,
      362, 369, 376, 383, 389, 396, 403, 409, 416, 423, 430, 436, 443, 450, 456, 463, 470,
      476, 483, 490, 497, 503, 510, 517, 523, 530, 537, 544, 550, 557, 564, 570, 577, 584,
      591, 597, 604, 611, 617, 624, 631, 638, 644, 651, 658, 664, 671, 678, 685, 691, 698,
      705, 711, 718, 725, 732, 738, 745, 752, 758, 765, 772, 778, 785, 792, 799, 805, 812,
      819, 825, 832, 839, 846, 852, 859, 866, 872, 879, 886, 893, 899, 906]
network: {name: transcnn, options: {kernel: 299, stride: 1}}
epochs: 1000
batch_size: 5
learning_rate: 0.001
weight_decay: 1e-7
validate_every: 50
interval_task: {weight: 1, pairs: 100}
validation_share: 0.1
keep: best
# The paper's plain recipe, in place of hpcfwi's defaults:
stretch: 0
optimiser: adam
betas: [0.9, 0.999]
schedule: constant
warm_up: 0
clip: null
average: false
precision: float32
