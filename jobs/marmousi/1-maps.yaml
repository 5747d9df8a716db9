# OpenFWI's CurveVel-A velocity maps as a store. For S3, add output=s3://bucket/curvevel.zarr.
kind: dataset
output: runs/marmousi/maps.zarr
models: {path: data/openfwi/curvevel-a-train.npz}
