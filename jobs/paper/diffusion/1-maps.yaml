# The paper's 80,000 maps of eight OpenFWI families. OpenFWI has no density, so these are generated.
kind: dataset
output: runs/paper/diffusion/maps.zarr
models:
  generate:
    [flatvel-a, flatvel-b, curvevel-a, curvevel-b, flatfault-a, flatfault-b, curvefault-a,
     curvefault-b]
  count: 80000
  shape: [64, 64]
