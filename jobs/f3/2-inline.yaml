# The impedance of inline 362.
kind: predict
output: runs/f3/inline
model: runs/f3/tie
input: data/f3/export_inline362.ascii
format: sgy
