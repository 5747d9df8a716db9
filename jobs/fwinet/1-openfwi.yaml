# All families of a downloaded OpenFWI folder, with their official splits.
kind: dataset
output: runs/fwinet/openfwi.zarr
models: {path: data/OpenFWI}
acquisition: openfwi
dtype: float16
