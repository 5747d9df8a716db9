# Figure 15's layered models at the salt models' size. These two are generated look-alikes.
kind: dataset
output: runs/ddnet/layered.zarr
models: {generate: [flatvel-a, curvevel-a], count: 2}
acquisition: {preset: seg-salt, dt: 0.005, samples: 400}
