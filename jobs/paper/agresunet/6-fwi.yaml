# Figure 7 and Table 4: plain FWI. As in the paper, the start is the truth smoothed over 8 cells.
kind: invert
output: runs/agresunet/fwi
observed: runs/agresunet/shots
start: {path: runs/agresunet/dome.npy, spacing: 10, smooth: 80}
prior: none
