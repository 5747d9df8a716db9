# A few generated models with OpenFWI's exact gathers. They give the shipped network its scales, and
# validate it. A family counts as often as it is named.
kind: dataset
output: runs/builtin/gathers.zarr
models:
  generate:
    [curvevel-a, flatfault-a, curvevel-a, flatvel-a, curvevel-a, flatfault-a, curvevel-a,
     curvefault-a, curvevel-a, flatfault-a, curvevel-a, flatvel-a, curvevel-a, flatfault-a, style-a]
  count: 150
acquisition: openfwi
splits: {validation: 0.6}
seed: 1
