# Tables VI, XI and XII on SEGSalt.
kind: evaluate
output: runs/ddnet/scores-salt
model:
  ddnet: runs/ddnet/salt-ddnet
  ddnet-sdm: runs/ddnet/salt-ddnet-sdm
  ddnet-dm: runs/ddnet/salt-ddnet-dm
  ddnet-m: runs/ddnet/salt-ddnet-m
  sdnet: runs/ddnet/salt-sdnet
  fcnvmb: runs/ddnet/salt-fcnvmb
  ddnet-scratch: runs/ddnet/salt-ddnet-scratch
data: runs/ddnet/salt.zarr
split: test
noise: {snr_db: []}
