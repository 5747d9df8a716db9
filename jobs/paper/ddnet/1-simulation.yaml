# SEGSimulation: 1600 + 100 models, as train_data/vmodel/*.mat and test_data/vmodel/*.mat.
kind: dataset
output: runs/ddnet/simulation.zarr
models: {path: data/SEGSimulation, with_gathers: false}
acquisition: {preset: seg-salt, dt: 0.005, samples: 400}
