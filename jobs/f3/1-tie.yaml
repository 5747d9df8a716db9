# The F3 block, offshore the Netherlands (dGB and TNO): inline 362, tied to the well F02-1.
kind: train
output: runs/f3/tie
data:
  seismic: {path: data/f3/export_inline362.ascii, interval: 0.004}
  wells:
    - path: data/f3/wells/F02-1_logs.las
      checkshots: data/f3/wells/F02-1_TD.txt
      drift: false  # the close checkshots near 1.1 s bend the sonic's times, and spoil the tie
      track: data/f3/wells/F02-1.track
      inline: 362
      crossline: 336
  window: [0.5, 1.44]  # above it the logs are filled in, and below it they end
  tie_window: [0.95, 1.44]  # no shift ties the part above
