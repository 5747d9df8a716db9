# Figures 7 and 12: a whole section. Set model, input and output for the other runs.
kind: predict
output: runs/transcnn/marmousi2-section
model: runs/transcnn/marmousi2-transcnn
input: data/transcnn/marmousi2/seismic.npy
