# OpenFWI's FlatVel_A with its published gathers. Its validation split is the paper's test set.
kind: dataset
output: runs/ddnet/flatvel-a.zarr
models: {path: data/OpenFWI, families: [FlatVel_A]}
