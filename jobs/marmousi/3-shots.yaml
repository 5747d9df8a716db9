# Twenty shots over the faulted part of Marmousi: 1 km by 2.4 km at 4 m.
kind: simulate
output: runs/marmousi/shots
model:
  path: data/models/marmousi.npz
  key: vp
  spacing: 4
  crop: {z: [0, 250], x: [1000, 1600]}
survey:
  sources: {x: {first: 40, step: 80, count: 20}, z: 8}
  receivers: {x: {first: 0, step: 24, count: 100}, z: 8}
  wavelet: {ricker: 25}
  dt: 0.004
  samples: 375
