"""MATLAB files as a format of arrays: read in any version, and written in version 5."""

import io
import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from hpcfwi import files
from hpcfwi.errors import InputError
from hpcfwi.formats.matlab import matlab_variables, read_matlab
from hpcfwi.formats.stored import ArrayFormat, Stored, Stream

_MOST_VALUES = 500_000_000  # MATLAB reads up to 2 GB for each variable of version 5


def open_matlab(url: str) -> dict[str, Stored]:
    shapes = matlab_variables(url)
    return {
        name: Stored.on_demand(shapes[name], partial(read_matlab, url, name)) for name in shapes
    }


def write_matlab(url: str, arrays: Mapping[str, Stream]) -> None:
    from scipy.io import savemat

    if max(math.prod(array.shape) for array in arrays.values()) > _MOST_VALUES:
        raise InputError(f"{url}: a .mat array holds up to {_MOST_VALUES:,} values. Write .zarr.")
    buffer = io.BytesIO()  # savemat seeks, which an upload cannot
    savemat(buffer, {name: np.concatenate(list(array.blocks)) for name, array in arrays.items()})
    files.write_bytes(url, buffer.getvalue())


MATLAB = ArrayFormat("MATLAB", open_matlab, write_matlab)
