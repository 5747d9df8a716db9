# Figure 11, and Figure 14's noise test.
kind: evaluate
output: runs/agresunet/scores-seg
model: runs/agresunet/seg-agresunet
data: runs/agresunet/seg.zarr
split: validation
noise: {snr_db: [20, 10]}
