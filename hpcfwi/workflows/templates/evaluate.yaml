# The scores of trained networks on labelled gathers. Commented keys show their defaults.
kind: evaluate
output: runs/scores                # gets report.html and scores.csv; a folder, or any fsspec URL
model: runs/net                    # a train run, a list of them, or {label: run, ...}
data: data/curvevel.zarr           # a store, a list, or {label: store, ...}; each network meets each
# split: test                      # or validation, train, all; by default one that was not trained on
# count: 500                       # the first samples of the split; by default all
# noise: {snr_db: [20, 10]}        # scored beside the clean gathers; [] for none
# lpips:                           # needs the lpips extra; false leaves it out
#   weights: alexnet.npz           # AlexNet's layers, for nodes that cannot download them
# examples: 4                      # evenly spaced samples whose maps are kept and drawn
# compute:
#   workers: 2                     # default: as many as repay their start, up to the allocation
# seed: 0                          # of the noise
