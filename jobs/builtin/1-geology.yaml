# The generated models that the shipped prior learns from. A family counts as often as it is named.
kind: dataset
output: runs/builtin/geology.zarr
models:
  generate:
    [curvevel-a, marmousi-like, marmousi-close, curvefault-a, curvevel-a, curvevel-b, flatvel-a,
     flatfault-a, curvevel-a, marmousi-like, marmousi-close, curvefault-b, curvevel-a, folded, salt,
     style-a]
  count: 40000
splits: {validation: 0.01}
