# Figure 14's heat map of DD-Net70 without a curriculum.
kind: evaluate
output: runs/ddnet/scores-ddnet70-m
model:
  flatvel-a: runs/ddnet/flatvel-a-ddnet70-m
  curvevel-a: runs/ddnet/curvevel-a-ddnet70-m
  flatfault-a: runs/ddnet/flatfault-a-ddnet70-m
  curvefault-a: runs/ddnet/curvefault-a-ddnet70-m
data:
  flatvel-a: runs/ddnet/flatvel-a.zarr
  curvevel-a: runs/ddnet/curvevel-a.zarr
  flatfault-a: runs/ddnet/flatfault-a.zarr
  curvefault-a: runs/ddnet/curvefault-a.zarr
split: validation
noise: {snr_db: []}
