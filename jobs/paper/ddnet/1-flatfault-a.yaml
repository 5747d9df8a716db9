# OpenFWI's FlatFault_A with its published gathers. Its validation split is the paper's test set.
kind: dataset
output: runs/ddnet/flatfault-a.zarr
models: {path: data/OpenFWI, families: [FlatFault_A]}
