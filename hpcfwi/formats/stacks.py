"""Arrays in `.npy` and `.npz` files, read a few rows at a time. Nothing is unpickled."""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from hpcfwi import files, transfers
from hpcfwi.arrays import Array
from hpcfwi.errors import InputError, RunError
from hpcfwi.settings import nearest

_LONGEST_HEADER = 10_240
_BLOCK_BYTES = 16_000_000


class Stack:
    """An array whose header has been read. Without `key`, an archive's `usual` array is taken."""

    def __init__(self, url: str, key: str | None = None, usual: Sequence[str] = ()) -> None:
        self.url, self._member = url, ""
        self._open: tuple[ExitStack, IO[bytes]] | None = None
        with self._reading():
            head, length = self._head(key, usual)
            file = io.BytesIO(head)
            first_version = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
            self.shape, self._fortran, self.dtype = header(file)
            self._offset = file.tell()
        if self.dtype.kind not in "fiu":
            raise InputError(f"{url}: holds {self.dtype} values. Save an array of real numbers.")
        if min(self.shape, default=0) < 1:
            raise InputError(f"{url}: has shape {self.shape}, so it holds no samples. Add some.")
        needed = self._offset + math.prod(self.shape) * self.dtype.itemsize
        if length < needed:
            raise InputError(
                f"{url}: is cut short. Its shape {self.shape} needs {needed:,} bytes, and it has "
                f"{length:,}. Copy it again."
            )

    def rows(self, start: int, stop: int) -> Array:
        """`array[start:stop]`. An archive is fastest when it is read from front to back."""
        count, width = self.shape[0], math.prod(self.shape[1:])
        if not self._fortran:
            return self._values(start * width, stop * width).reshape(-1, *self.shape[1:])
        # Each row is spread over the whole file, which is passed through in blocks.
        step = max(1, _BLOCK_BYTES // (count * self.dtype.itemsize))
        result = np.empty((width, stop - start), self.dtype)
        for first in range(0, width, step):
            block = self._values(first * count, min(first + step, width) * count)
            result[first : first + step] = block.reshape(-1, count)[:, start:stop]
        return result.reshape(*self.shape[:0:-1], -1).T

    def close(self) -> None:
        if self._open:
            self._open[0].close()
        self._open = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_open": None}

    def _head(self, key: str | None, usual: Sequence[str]) -> tuple[bytes, int]:
        """The array's first bytes, and its length."""
        head = transfers.fetch(self.url, 0, _LONGEST_HEADER)
        if not head.startswith(b"PK"):
            return head, transfers.size_of(self.url) or 0
        with files.opened(self.url) as file, zipfile.ZipFile(file) as archive:
            names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
            self._member = self._choose(names, key, usual) + ".npy"
            with archive.open(self._member) as member:
                return member.read(_LONGEST_HEADER), archive.getinfo(self._member).file_size

    def _choose(self, names: list[str], key: str | None, usual: Sequence[str]) -> str:
        if not names:
            raise InputError(f"{self.url}: holds no NumPy array. Unpack it, or use numpy.savez.")
        if key is not None and key not in names:
            raise InputError(f"{self.url}: has no array {key!r}. {nearest(key, names)}")
        likely = [key] if key else names if len(names) == 1 else [n for n in names if n in usual]
        if len(likely) != 1:
            raise InputError(
                f"{self.url}: holds the arrays {', '.join(names)}. Set key to one of them."
            )
        return likely[0]

    def _values(self, first: int, last: int) -> Array:
        start, stop = (self._offset + index * self.dtype.itemsize for index in (first, last))
        with self._reading():
            if self._member:
                content = transfers.retried(self.url, lambda: self._unpack(start, stop))
            else:
                content = transfers.fetch(self.url, start, stop)
            return np.frombuffer(content, self.dtype, last - first)

    def _unpack(self, start: int, stop: int) -> bytes:
        """The member stays open, since a compressed one can be entered only at its start."""
        if self._open is None:
            stack = ExitStack()
            archive = zipfile.ZipFile(stack.enter_context(files.opened(self.url)))
            self._open = stack, stack.enter_context(archive.open(self._member))
        try:
            self._open[1].seek(start)
            return self._open[1].read(stop - start)
        except BaseException:
            self.close()
            raise

    @contextmanager
    def _reading(self) -> Iterator[None]:
        damage = zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError
        try:
            yield
        except (InputError, RunError):
            raise
        except (ValueError, TypeError, EOFError, RuntimeError, *damage):
            raise InputError(
                f"{self.url}: is cut short or damaged, or is no NumPy file of numbers. Save it "
                "with numpy.save."
            ) from None
