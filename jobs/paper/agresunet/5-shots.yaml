# Figure 7: the shots of one validation model, for FWI. Take the model from the store first:
#   python -c "import numpy, zarr; numpy.save('runs/agresunet/dome.npy',
#   zarr.open('runs/agresunet/domes.zarr')['velocity'][-1])"
kind: simulate
output: runs/agresunet/shots
model: {path: runs/agresunet/dome.npy, spacing: 10}
survey:
  sources: {x: {first: 285, step: 285, count: 6}, z: 10}
  receivers: {x: {first: 0, step: 10, count: 200}, z: 10}
  wavelet: {ricker: 25}
  dt: 0.003
  samples: 1000
