# The paper's alternating scheme, with density as the condition. Remove density for its
# unconditional row. The start is the truth smoothed, so the report calls it an oracle.
kind: invert
output: runs/paper/diffusion/inversion
observed: runs/paper/diffusion/shots
start: {path: data/map.npy, spacing: 10, smooth: 100}
bounds: {min: 1500, max: 4500}
prior: runs/paper/diffusion/prior
diffusion: {scheme: alternating, density: data/density.npy}
budget: {shot_gradients: 600}
