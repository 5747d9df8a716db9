# The paper's survey over a 64 x 64 map. Its other conditions: noise.snr_db=10, or
# survey.sources.x=[140,420,600].
kind: simulate
output: runs/paper/diffusion/shots
model: {path: data/map.npy, spacing: 10}
survey:
  sources: {x: {first: 0, step: 20, count: 32}, z: 10}
  receivers: {x: {first: 0, step: 10, count: 64}, z: 10}
  wavelet: {ricker: 15}
  dt: 0.001
  samples: 1500
