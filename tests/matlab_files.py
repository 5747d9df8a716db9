"""`.mat` files laid out as MATLAB writes them."""

import io

import h5py
import numpy as np
import scipy.io


def matlab_bytes(version, **arrays):
    buffer = io.BytesIO()
    if version == "5":
        scipy.io.savemat(buffer, arrays, do_compression=True)
        return buffer.getvalue()
    with h5py.File(buffer, "w", userblock_size=512) as group:
        for name, values in arrays.items():
            group.create_dataset(name, data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"
    return header + buffer.getvalue()[len(header) :]
