# The impedance of a 3-D crop, under the crop's own headers. No well lies in it.
kind: predict
output: runs/f3/crop
model: runs/f3/tie
input: data/f3/f3-ebcidctest.sgy
