"""NumPy's `.npy` and `.npz` files. Nothing is unpickled."""

import zipfile
import zlib

import numpy as np

from hpcfwi import files
from hpcfwi.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.settings import nearest

_USUAL_KEYS = "velocity", "vp"


def read_numpy(path: files.PathLike, key: str | None = None) -> Array:
    """The array of an `.npy` file, or array `key` of an `.npz` file."""
    with files.opened(path) as file:
        try:
            content = np.load(file, allow_pickle=False)
            if isinstance(content, np.ndarray):
                return content
            return content[_choose(path, content.files, key)]
        except InputError:
            raise
        except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
            raise InputError(
                f"{path}: is cut short, or is no NumPy file of numbers. Save it with numpy.save."
            ) from None


def _choose(path: files.PathLike, names: list[str], key: str | None) -> str:
    if key is not None and key not in names:
        raise InputError(f"{path}: has no array {key!r}. {nearest(key, names)}")
    likely = [key] if key else names if len(names) == 1 else [n for n in names if n in _USUAL_KEYS]
    if len(likely) != 1:
        raise InputError(f"{path}: holds the arrays {', '.join(names)}. Set key to one of them.")
    return likely[0]
