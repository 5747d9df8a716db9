# Figure 14's heat map of DD-Net70. Its diagonal is in Tables VII to X and XII.
kind: evaluate
output: runs/ddnet/scores-ddnet70
model:
  flatvel-a: runs/ddnet/flatvel-a-ddnet70
  curvevel-a: runs/ddnet/curvevel-a-ddnet70
  flatfault-a: runs/ddnet/flatfault-a-ddnet70
  curvefault-a: runs/ddnet/curvefault-a-ddnet70
data:
  flatvel-a: runs/ddnet/flatvel-a.zarr
  curvevel-a: runs/ddnet/curvevel-a.zarr
  flatfault-a: runs/ddnet/flatfault-a.zarr
  curvefault-a: runs/ddnet/curvefault-a.zarr
split: validation
noise: {snr_db: []}
