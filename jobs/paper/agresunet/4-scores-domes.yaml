# Tables 3 and 5, Figure 8's depth profiles, and Figure 13's noise test.
kind: evaluate
output: runs/agresunet/scores-domes
model:
  agresunet: runs/agresunet/domes-agresunet
  agresunet-mse: runs/agresunet/domes-agresunet-mse
  unet: runs/agresunet/domes-unet
  resunet: runs/agresunet/domes-resunet
  pspnet: runs/agresunet/domes-pspnet
  deeplabv3plus: runs/agresunet/domes-deeplabv3plus
data: runs/agresunet/domes.zarr
split: validation
noise: {snr_db: [20, 10]}
