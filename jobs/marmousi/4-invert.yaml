# The inversion, with the shipped prior; add prior=runs/marmousi/prior for that of the first two jobs.
# As in the paper, the start is the truth smoothed, under water of known depth.
kind: invert
output: runs/marmousi/inversion
observed: runs/marmousi/shots
start:
  path: data/models/marmousi.npz
  key: vp
  spacing: 4
  crop: {z: [0, 250], x: [1000, 1600]}
  smooth: 160
  water: {depth: 28}
fixed_above: 28
compute: {workers: 2}
