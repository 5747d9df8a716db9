"""Velocity and density models from files."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from hpcfwi import files
from hpcfwi.arrays import Array, finite_array
from hpcfwi.errors import InputError
from hpcfwi.formats.numpy_files import read_numpy
from hpcfwi.formats.units import VelocityUnit, check_grid, check_velocities, to_si
from hpcfwi.settings import Count, Location, Settings


class GridFile(Settings):
    """Where a gridded property is stored, and how."""

    path: Location
    key: str | None = None
    shape: tuple[Count, ...] | None = None
    order: Literal["zx", "xz", "zyx", "xyz"] = "zx"

    def read_grid(self) -> Array:
        """The values in the file's own unit, as `(z, x)` or `(z, y, x)`."""
        if self.path.lower().endswith((".npy", ".npz")):
            values = np.squeeze(read_numpy(self.path, self.key))
        else:
            values = self._read_raw()
        reverse = self.order.startswith("x")
        if self.shape is not None:
            stored = self.shape[::-1] if reverse else self.shape
            if values.shape not in (stored, (math.prod(stored),)):
                raise InputError(
                    f"{self.path}: holds {' × '.join(map(str, values.shape))} values, which do not "
                    f"make shape {self.shape} in order {self.order}. Correct one of the two."
                )
            values = values.reshape(stored)
        check_grid(values, self.path)
        return finite_array(values.T if reverse else values, self.path)

    def _read_raw(self) -> Array:
        content = files.read_bytes(self.path)
        if self.shape is None or len(content) % 4:
            raise InputError(
                f"{self.path}: is not .npy or .npz. For raw little-endian float32, give its shape "
                "as (z, x), and order xz if each trace is contiguous."
            )
        return np.frombuffer(content, "<f4").copy()


class VelocityFile(GridFile):
    unit: VelocityUnit = "m/s"

    def read(self, unit_key: str = "unit") -> Array:
        model = to_si(self.read_grid(), self.unit)
        check_velocities(model, self.path, unit_key)
        return model


def read_model(
    path: files.PathLike,
    shape: Sequence[int] | None = None,
    order: str = "zx",
    *,
    key: str | None = None,
    unit: str = "m/s",
) -> Array:
    """A velocity model as `(z, x)` or `(z, y, x)`, in m/s.

    Args:
        path: An `.npy`, `.npz` or raw little-endian float32 file, on disk or at an fsspec URL.
        shape: The shape of the result. Only raw and flat files need it.
        order: The file's axes, slowest first: `zx`, `xz`, `zyx` or `xyz`.
        key: The array to take from a file that holds several.
        unit: The file's unit: `m/s`, `km/s` or `ft/s`.
    """
    settings = {"path": path, "shape": shape, "order": order, "key": key, "unit": unit}
    return VelocityFile.parse(settings).read()
