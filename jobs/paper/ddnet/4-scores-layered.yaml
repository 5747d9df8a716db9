# Figure 15: the network that learnt salt, on layers without any.
kind: evaluate
output: runs/ddnet/scores-layered
model: runs/ddnet/simulation-ddnet
data: runs/ddnet/layered.zarr
split: all
noise: {snr_db: []}
