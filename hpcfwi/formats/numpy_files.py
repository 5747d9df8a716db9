"""NumPy's `.npy` and `.npz` files. Nothing is unpickled."""

import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from hpcfwi import files
from hpcfwi.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.stacks import Stack
from hpcfwi.formats.stored import BLOCK_BYTES, ArrayFormat, Stored, Stream, check_memory, choose

_DAMAGE = ValueError, EOFError, MemoryError, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]


def read_numpy(path: files.PathLike, key: str | None = None) -> Array:
    """The array of an `.npy` file, or array `key` of an `.npz` file."""
    with _reading(path) as file:
        shapes = {name: header.shape for name, header in _headers(file).items()}
        name = "" if "" in shapes else choose(path, shapes, key)
        check_memory(str(path), shapes[name])
        file.seek(0)
        content = np.load(file, allow_pickle=False)
        return content[name] if name else content


def open_numpy(url: str) -> dict[str, Stored]:
    with _reading(url) as file:
        return {name: _stored(url, name, header) for name, header in _headers(file).items()}


def write_npy(url: str, arrays: Mapping[str, Stream]) -> None:
    with files.created(url) as file:
        _write(file, next(iter(arrays.values())))


def write_npz(url: str, arrays: Mapping[str, Stream]) -> None:
    with files.created(url) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                _write(member, array)


def _write(file: IO[bytes], array: Stream) -> None:
    for number, block in enumerate(array.blocks):
        if number == 0:
            header = {"descr": block.dtype.str, "fortran_order": False, "shape": array.shape}
            npy.write_array_header_1_0(file, header)
        file.write(block.tobytes())


@contextmanager
def _reading(path: files.PathLike) -> Iterator[IO[bytes]]:
    with files.opened(path) as file:
        try:
            yield file
        except InputError:
            raise
        except (*_DAMAGE, RuntimeError):  # the last is an archive with a password
            raise InputError(
                f"{path}: is cut short, or is no NumPy file of numbers. Save it with numpy.save."
            ) from None


def _headers(file: IO[bytes]) -> dict[str, _Header]:
    """Of the arrays that hold real numbers. That of an `.npy` file has the empty name."""
    mark, size = file.read(2), file.seek(0, 2)
    file.seek(0)
    found = {}
    if mark != b"PK":
        found[""] = _header(file, size)
    else:
        with zipfile.ZipFile(file) as archive:
            for entry in archive.infolist():
                if entry.filename.endswith(".npy"):
                    with archive.open(entry) as member:
                        found[entry.filename[:-4]] = _header(member, entry.file_size)
    return {name: header for name, header in found.items() if header.dtype.kind in "fiub"}


def _header(file: IO[bytes], size: int) -> _Header:
    old = npy.read_magic(file) == (1, 0)
    header = _Header(*(npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file))
    needed = 0 if header.dtype.hasobject else math.prod(header.shape) * header.dtype.itemsize
    if min(header.shape, default=0) < 0 or file.tell() + needed > size:
        raise EOFError
    return header


def _stored(url: str, name: str, header: _Header) -> Stored:
    """Only a large array in C order gains from being read in parts."""
    size = math.prod(header.shape) * header.dtype.itemsize
    if size > BLOCK_BYTES and not header.fortran and header.dtype.kind != "b":
        return Stored(header.shape, Stack(url, name or None).rows)
    return Stored.on_demand(header.shape, partial(read_numpy, url, name or None))


NPY = ArrayFormat("NumPy array", open_numpy, write_npy, has_names=False)
NPZ = ArrayFormat("NumPy archive", open_numpy, write_npz)
