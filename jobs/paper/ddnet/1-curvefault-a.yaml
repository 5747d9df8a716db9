# OpenFWI's CurveFault_A with its published gathers. Its validation split is the paper's test set.
kind: dataset
output: runs/ddnet/curvefault-a.zarr
models: {path: data/OpenFWI, families: [CurveFault_A]}
