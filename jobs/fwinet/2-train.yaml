# FWINet for GPUs, on an endless stream of warped maps. Give the stream dozens of cores too.
kind: train
output: runs/fwinet/network
data: runs/fwinet/openfwi.zarr
network: {name: fwinet, width: 64, options: {depth: 20, zoom: 2}}
stream: {warp: true, samples: 200000, reuse: 8}
epochs: 200
batch_size: 256
accumulation: 2
learning_rate: 0.001
warm_up: 0.01
scaling: {velocity: [1500, 4500]}
