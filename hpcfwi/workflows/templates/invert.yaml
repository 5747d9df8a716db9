# Full-waveform inversion. Units are SI. Commented keys are chosen from the data when left out.
kind: invert
output: runs/fwi                   # a folder, or any fsspec URL; the result is velocity.npy
observed: runs/shots               # the output of a simulate job
start:
  path: start.npy                  # (z, x) or (z, y, x); unit, order, key, shape, crop as in simulate
  spacing: 10                      # m
  # smooth: 100                    # m: the sigma of a Gaussian applied to the slowness
  # water: {depth: 40, velocity: 1500}
prior: none                        # or the output of a train job
# diffusion: {start_step: 20}      # reverse diffusion steps, spread over the run; more is stronger
# budget: {shot_gradients: 600}    # default: 60 for each shot; raise it to continue a run
# fixed_above: 40                  # m: shallower cells never change
# bounds: {min: 1400, max: 5000}   # default: 0.7 times the start's lowest, 1.5 times its highest
# bands: [4, 6, 9, 14, 20, 30]     # Hz: low-pass cut-offs, in the order of use
# coarse_grids: true               # false runs every band on the start's grid
# shots_per_batch: 4               # also the most workers that can be kept busy
# step_size: 0.01                  # Adam's step, as a share of the start velocity
# truth: true.npy                  # for scores only; default: the simulated model, if on this grid
# density: {path: rho.npy}         # kg/m3, held fixed
# engine: auto                     # native or deepwave
# physics: {storage: auto}         # or full, subsampled, checkpointed; other keys follow `observed`
# compute:
#   workers: 2                     # default: one for each core or GPU of the allocation
#   gpus_per_worker: 0.5
#   shot_memory_gb: 1.2            # beyond it, the wavefield is recomputed in place of stored
#   checkpoint_seconds: 60
#   address: head-node:6379        # a running Ray cluster; default: start one in this allocation
# seed: 0
