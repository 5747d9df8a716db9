# SD-Net70's rows of Table XII are the diagonal of this heat map.
kind: evaluate
output: runs/ddnet/scores-sdnet70
model:
  flatvel-a: runs/ddnet/flatvel-a-sdnet70
  curvevel-a: runs/ddnet/curvevel-a-sdnet70
  flatfault-a: runs/ddnet/flatfault-a-sdnet70
  curvefault-a: runs/ddnet/curvefault-a-sdnet70
data:
  flatvel-a: runs/ddnet/flatvel-a.zarr
  curvevel-a: runs/ddnet/curvevel-a.zarr
  flatfault-a: runs/ddnet/flatfault-a.zarr
  curvefault-a: runs/ddnet/curvefault-a.zarr
split: validation
noise: {snr_db: []}
