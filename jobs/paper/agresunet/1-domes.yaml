# 2700 + 300 salt domes, generated as the paper describes. The validation split is its test set.
kind: dataset
output: runs/agresunet/domes.zarr
models: {generate: salt-dome, count: 3000}
acquisition: ag-resunet
splits: {validation: 0.1}
