"""MATLAB's `.mat` files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from hpcfwi import files
from hpcfwi.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.settings import nearest

MOST_VALUES = 4_000_000_000

_USUAL_KEYS = "velocity", "vp", "vmodel", "svmodel", "data", "Rec"
_NUMBERS = {"double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def matlab_variables(path: files.PathLike) -> dict[str, tuple[int, ...]]:
    """The shape of each numeric array, as MATLAB shows it. No values are read."""
    with _reading(path) as file:
        return _variables(file)


def read_matlab(path: files.PathLike, key: str | None = None) -> Array:
    """The numeric array `key`, with MATLAB's order of axes, in the type that the file stores.

    Without `key`, it is the file's only array, or its only one with a usual name such as `vp`.
    """
    with _reading(path) as file:
        shapes = _variables(file)
        name = choose_variable(path, shapes, key)
        if math.prod(shapes[name]) > MOST_VALUES:
            raise InputError(
                f"{path}: {name} claims the shape {shapes[name]}, over the limit of "
                f"{MOST_VALUES:,} values. Split it, or check that the file is whole."
            )
        values = _values(file, name)
    if values.dtype.kind not in "fiu":
        raise InputError(f"{path}: {name} holds complex numbers. Save its real part.")
    return values


def choose_variable(
    path: files.PathLike, shapes: dict[str, tuple[int, ...]], key: str | None
) -> str:
    """The variable that `read_matlab` takes. Scalars beside an array, such as `dx`, are passed."""
    if not shapes:
        raise InputError(f"{path}: holds no numeric array. Save one outside any struct or cell.")
    if key is not None:
        if key not in shapes:
            raise InputError(f"{path}: has no numeric array {key!r}. {nearest(key, list(shapes))}")
        return key
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
    likely = arrays if len(arrays) == 1 else [name for name in arrays if name in _USUAL_KEYS]
    if len(likely) != 1:
        raise InputError(f"{path}: holds the arrays {', '.join(shapes)}. Set key to one of them.")
    return likely[0]


@contextmanager
def _reading(path: files.PathLike) -> Iterator[IO[bytes]]:
    from scipy.io.matlab import MatReadError

    damage = ValueError, TypeError, LookupError, OSError, RuntimeError, MemoryError, zlib.error
    with files.opened(path) as file:
        try:
            yield file
        except InputError:
            raise
        except (MatReadError, ArithmeticError, *damage):
            raise InputError(
                f"{path}: is cut short, or is no MATLAB file. Save it again with -v7 or -v7.3."
            ) from None


def _is_hdf5(file: IO[bytes]) -> bool:
    file.seek(0)
    head = file.read(520)
    file.seek(0)
    return _HDF5 in (head[:8], head[512:])


def _variables(file: IO[bytes]) -> dict[str, tuple[int, ...]]:
    if not _is_hdf5(file):
        from scipy.io import whosmat

        return {name: tuple(map(int, dims)) for name, dims, of in whosmat(file) if of in _NUMBERS}
    import h5py

    with h5py.File(file) as group:
        # Links and external storage could name any other file, and MATLAB writes neither.
        own = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        arrays = {name: group[name] for name in own if isinstance(group[name], h5py.Dataset)}
        return {name: array.shape[::-1] for name, array in arrays.items() if _is_numeric(array)}


def _is_numeric(array: Any) -> bool:
    kind = array.attrs.get("MATLAB_class", "double")
    name = kind.decode() if isinstance(kind, bytes) else kind
    elsewhere = array.external or array.is_virtual
    return name in _NUMBERS and "MATLAB_empty" not in array.attrs and not elsewhere


def _values(file: IO[bytes], name: str) -> Array:
    if not _is_hdf5(file):
        from scipy.io import loadmat

        return np.asarray(loadmat(file, variable_names=[name])[name])
    import h5py

    with h5py.File(file) as group:
        return np.asarray(group[name]).T  # HDF5 lists MATLAB's axes last to first
