# SEGSalt: 130 + 10 sections, as train_data/vmodel/*.mat and test_data/vmodel/*.mat.
kind: dataset
output: runs/ddnet/salt.zarr
models: {path: data/SEGSalt, with_gathers: false}
acquisition: {preset: seg-salt, dt: 0.005, samples: 400}
