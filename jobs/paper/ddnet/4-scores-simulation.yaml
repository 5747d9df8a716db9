# Tables V, XI and XII on SEGSimulation.
kind: evaluate
output: runs/ddnet/scores-simulation
model:
  ddnet: runs/ddnet/simulation-ddnet
  ddnet-sdm: runs/ddnet/simulation-ddnet-sdm
  ddnet-dm: runs/ddnet/simulation-ddnet-dm
  ddnet-m: runs/ddnet/simulation-ddnet-m
  sdnet: runs/ddnet/simulation-sdnet
  fcnvmb: runs/ddnet/simulation-fcnvmb
data: runs/ddnet/simulation.zarr
split: test
noise: {snr_db: []}
