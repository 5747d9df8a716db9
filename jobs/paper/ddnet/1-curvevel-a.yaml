# OpenFWI's CurveVel_A with its published gathers. Its validation split is the paper's test set.
kind: dataset
output: runs/ddnet/curvevel-a.zarr
models: {path: data/OpenFWI, families: [CurveVel_A]}
