# Full-waveform inversion. Units are SI. Commented keys are chosen from the data when left out.
kind: invert
output: runs/fwi                   # a folder, or any fsspec URL; the result is velocity.npy
observed: runs/shots               # a simulate run, or SEG-Y, SU or SEG-2: a file, folder or pattern
                                   # or {path: shots/, component: vertical, stations: ground.csv}
start:                             # or, with no file: {top: 1500, gradient: 0.6, depth: 2000}
                                   # or by tomography: {picks: picks.csv}, or {picks: auto}
  path: start.npy                  # (z, x) or (z, y, x); unit, order, key, shape, crop as in simulate
  spacing: 10                      # m
  # smooth: 100                    # m: the sigma of a Gaussian applied to the slowness
  # water: {depth: 40, velocity: 1500}
  # origin: {x: 0, y: 0, z: 0}     # the first cell, in the coordinates of a SEG-Y file
# prior: builtin                   # or none, a train job's output, or package.module:name
# diffusion:
#   scheme: auto                   # red, alternating or plug-and-play
#   strength: 1                    # of red: lower it if thin beds are lost
#   density: {path: rho.npy}       # kg/m3 on the start's grid, NaN where it is unknown
#   wells: [{path: a.las, x: 400}] # density logs, at m along the model
# budget: {shot_gradients: 600}    # default: 60 for each shot; raise it to continue a run
# ensemble: 4                      # so many inversions; writes their mean, and spread.npy
# fixed_above: 40                  # m: shallower cells never change
# bounds: {min: 1400, max: 5000}   # default: 0.7 times the start's lowest, 1.5 times its highest
# parameters: [vp]                 # also vs, which is the default for elastic waves, and density
# density_law: auto                # gardner or constant; auto fits the law to SEG-Y shot records
# held_out: auto                   # data that only check the result: none, or a list of shots
# wavelet: estimate                # the default for SEG-Y; or {path: w.npy, estimate: false}
# offsets: {min: 100, max: 3000}   # m
# mute: {before: {time: 0.1, velocity: 3000}, after: {time: 1.5}}   # time + offset / velocity
# time_gain: 1                     # samples are weighted by this power of time
# early_arrivals: auto             # true: at sea, fit only what depends least on shear waves
# misfit: l2                       # for SEG-Y cauchy; huber, correlation, optimal-transport, envelope
# whitening: false                 # spectrum flattens it, as at sea; true also raises weak arrivals
# bands: [4, 6, 9, 14, 20, 30]     # Hz: low-pass cut-offs, in the order of use
# coarse_grids: true               # false runs every band on the start's grid
# optimiser: adam                  # or lbfgs or structured-lbfgs, which take all shots at once
# shots_per_batch: 2               # also the most workers that can be kept busy
# step_size: 0.01                  # as a share of the start velocity
# illumination: true               # divide the gradient by its size nearby
# regularisation: {tv: 0.01, smoothing: 10}   # a weight; the gradient's smoothing in m
#                                  # adaptive: a TV that follows the noise; on with a prior
# truth: true.npy                  # for scores only; default: the simulated model, if on this grid
# wells: [{path: a.las, x: 451200, y: 6210000, z: -25}]   # sonic logs, for the report and scores
# migration: true                  # false skips image.sgy, start_image.sgy and the illumination
# density: {path: rho.npy}         # kg/m3, for the waves; fixed unless it is among the parameters
# engine: auto                     # native or deepwave
# physics: {storage: auto}         # also free_surface, equation, window, order; a simulate run's stay
# compute:
#   workers: 2                     # default: one for each core or GPU of the allocation
#   gpus_per_worker: 0.5
#   shot_memory_gb: 1.2            # beyond it, the wavefield is recomputed in place of stored
#   checkpoint_seconds: 60
#   address: head-node:6379        # a running Ray cluster; default: start one in this allocation
# seed: 0
