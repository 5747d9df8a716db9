# 400 + 100 sections of the SEG/EAGE salt model, as one array of 500 × 200 × 200 at 10 m.
# The paper's own sections are not published. The validation split is its test set.
kind: dataset
output: runs/agresunet/seg.zarr
models: {path: data/seg-sections.npy}
acquisition: ag-resunet
splits: {validation: 0.2}
