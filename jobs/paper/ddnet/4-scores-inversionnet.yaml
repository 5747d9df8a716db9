# Figure 14's heat map of InversionNet. Its diagonal is in Tables VII to X.
kind: evaluate
output: runs/ddnet/scores-inversionnet
model:
  flatvel-a: runs/ddnet/flatvel-a-inversionnet
  curvevel-a: runs/ddnet/curvevel-a-inversionnet
  flatfault-a: runs/ddnet/flatfault-a-inversionnet
  curvefault-a: runs/ddnet/curvefault-a-inversionnet
data:
  flatvel-a: runs/ddnet/flatvel-a.zarr
  curvevel-a: runs/ddnet/curvevel-a.zarr
  flatfault-a: runs/ddnet/flatfault-a.zarr
  curvefault-a: runs/ddnet/curvefault-a.zarr
split: validation
noise: {snr_db: []}
