# Impedance for a post-stack line or volume of any size. Commented keys show an example.
kind: predict
output: runs/predicted             # gets impedance.sgy, .zarr or .npy, like the input
model: runs/impedance              # the output of a train job with wells or labels
input:                             # or just the path
  path: survey.sgy                 # on disk, or any fsspec URL
  # interval: 0.004                # default: the file's, or else the model's
  # start: 0                       # the time of the first sample; default: the headers' delay
  # header_bytes: {inline: 189, crossline: 193}
  # gain: 1                        # multiplies the traces; -1 reverses their polarity
# window: [0.5, 1.4]               # in s; the rest is written as zeros; default: the model's
# format: zarr                     # or sgy, npy
# compute:
#   workers: 2                     # default: as many as repay their start, up to the allocation
