"""The groups of job keys that describe a model file."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator
from scipy.ndimage import gaussian_filter

from hpcfwi.base.arrays import Array
from hpcfwi.base.settings import Index, NotNegative, Number, Positive, Settings, as_number
from hpcfwi.errors import InputError, warn_of
from hpcfwi.formats.arrays.stored_array import DENSITY_KEYS, SHEAR_KEYS
from hpcfwi.formats.models.model_files import GridFile, VelocityFile
from hpcfwi.formats.models.resampling import in_depth, on_square_cells
from hpcfwi.formats.models.stated_grid import SAME_SIZE, StatedGrid
from hpcfwi.formats.units import (
    FOOT,
    DensityUnit,
    VelocityUnit,
    as_density,
    check_velocities,
    to_si,
)


class Crop(Settings):
    """The part of a model to keep. Each range is [first cell, cell after the last], from 0."""

    z: tuple[Index, Index] | None = None
    """The range of cells to keep in depth. By default all are kept."""
    y: tuple[Index, Index] | None = None
    """The range of cells to keep along y, for a 3-D model. By default all are kept."""
    x: tuple[Index, Index] | None = None
    """The range of cells to keep along x. By default all are kept."""

    def apply(self, model: Array, key: str) -> Array:
        """Return a cropped copy of `model`. `key` names its group in error messages."""
        if self.y and model.ndim == 2:
            raise InputError(f"{key}.crop.y: the model is 2-D. Crop z and x.")
        slices = []
        for axis, length in zip("zx" if model.ndim == 2 else "zyx", model.shape, strict=True):
            start, stop = getattr(self, axis) or (0, length)
            if not start + 2 <= stop <= length:
                raise InputError(
                    f"{key}.crop.{axis}: [{start}, {stop}] does not fit the model's {length} "
                    "cells. Give the first cell and the cell after the last."
                )
            slices.append(slice(start, stop))
        return model[tuple(slices)].copy()


class _Cropped(Settings):
    """A model file that may be cropped, and may be given as a bare path."""

    bare_key = "path"

    crop: Crop = Crop()
    """The part of the model to keep, in cells. By default it is the whole model."""


class Velocity(_Cropped, VelocityFile):
    """A P-wave velocity model in a file."""

    def load(self, key: str) -> Array:
        """Read and crop the model, in m/s. `key` names this group in error messages."""
        return self.crop.apply(self.read(f"{key}.unit"), key)


class Density(_Cropped, GridFile):
    """A density model in a file, on the grid of the velocity model."""

    usual_keys = DENSITY_KEYS

    unit: DensityUnit = "kg/m3"
    """The unit of the file's densities."""

    def load(self, shape: tuple[int, ...]) -> Array:
        """Read and crop the model, in kg/m³. It must then have the velocity model's `shape`."""
        return as_density(
            self.crop.apply(to_si(self.read_grid(), self.unit), "density"), shape, self.path
        )


class ShearFile(_Cropped, GridFile):
    """An S-wave velocity model in a file, on the grid of the velocity model. It is 0 in water."""

    usual_keys = SHEAR_KEYS

    unit: VelocityUnit = "m/s"
    """The unit of the file's velocities."""

    def load(self) -> Array:
        """Read and crop the model, in m/s."""
        return self.crop.apply(to_si(self.read_grid(), self.unit), "vs")


class ShearRatio(Settings):
    """An S-wave velocity in proportion to the P-wave velocity, and 0 in water at the top."""

    ratio: Annotated[Number, Field(gt=1.155, le=50)]
    """The ratio vp / vs, which is 1.73 in a Poisson solid."""


def _shear_form(value: Any) -> str:
    is_ratio = isinstance(value, ShearRatio) or (isinstance(value, Mapping) and "ratio" in value)
    return "<ratio>" if is_ratio else "<file>"


def _refuse_number(value: Any) -> Any:
    if isinstance(as_number(value), int | float):
        raise ValueError(f"{value} is no file. For a constant vp / vs, write {{ratio: 1.8}}")
    return value


ShearVelocity = Annotated[
    Annotated[ShearFile, Tag("<file>")] | Annotated[ShearRatio, Tag("<ratio>")],
    Discriminator(_shear_form),
    BeforeValidator(_refuse_number),
]


_Cells = Annotated[
    Annotated[list[Positive], Field(min_length=2, max_length=3), Tag("<sizes>")]
    | Annotated[Literal["spacing"], Tag("<word>")],
    Discriminator(lambda value: "<word>" if value == "spacing" else "<sizes>"),
]


class ModelFile(Velocity):
    """A P-wave velocity model in a file, with its grid spacing."""

    spacing: Positive
    """The grid spacing in m, which is the same along every axis. A file whose cells have another
    size is resampled to it. A list of sizes stands for `cells`, and the smallest is used."""
    cells: _Cells | None = None
    """The size of the file's cells in m, as [z, x] or [z, y, x], or the word `spacing` for square
    cells of that size. By default it is what the file states, or else `spacing`. Giving it also
    says that the file is in depth."""

    @model_validator(mode="before")
    @classmethod
    def _from_several_spacings(cls, keys: Any) -> Any:
        sizes = keys.get("spacing") if isinstance(keys, Mapping) else None
        if isinstance(sizes, Mapping) and sizes.keys() <= set("zyx"):
            sizes = [sizes[axis] for axis in "zyx" if axis in sizes]
        if not isinstance(sizes, list | tuple) or not sizes:
            return keys
        numbers = [size for size in map(as_number, sizes) if isinstance(size, int | float)]
        return {"cells": sizes, **keys, "spacing": min(numbers, default=sizes[0])}

    def load(self, key: str) -> Array:
        """Read and crop the model, in m/s, and resample it to square cells in depth."""
        model, stated = self.read(f"{key}.unit"), StatedGrid() if self.cells else self.stated()
        given = [self.spacing] * model.ndim if self.cells == "spacing" else self.cells
        if given and len(given) != model.ndim:
            raise InputError(
                f"{key}.cells: the model is {model.ndim}-D. Give a size for each axis."
            )
        if stated.times:
            model = self._in_depth(model, stated, key)
        elif stated.may_be_time:
            warn_of(
                self.path,
                "its header mentions time or stacking velocities, but does not make clear that the "
                "samples are in time, so they are read as interval velocities in depth. If that is "
                f"right, set {key}.cells: spacing, and otherwise convert the model to depth",
            )
        cells = given or self._stated_cells(stated, model.ndim, key)
        return on_square_cells(self.crop.apply(model, key), cells, self.spacing, self.path)

    def _in_depth(self, model: Array, stated: StatedGrid, key: str) -> Array:
        first, interval = stated.times or (0, 0)
        found = f"its header says that it holds {'RMS ' * stated.is_rms}velocities in time"
        if not interval:
            raise InputError(f"{self.path}: {found}, but gives no interval. Convert it to depth.")
        model = in_depth(
            model, first + interval * np.arange(len(model)), stated.is_rms, self.spacing, self.path
        )
        check_velocities(model, f"{self.path}, converted from time")
        warn_of(
            self.path,
            f"{found}, so it is converted to interval velocities down to "
            f"{(len(model) - 1) * self.spacing:g} m. If it is in depth already, set {key}.cells",
        )
        return model

    def _stated_cells(self, stated: StatedGrid, axes: int, key: str) -> list[float]:
        """Return the size of the file's cells along each axis, and warn if the job disagrees."""
        sizes = np.array(stated.cells if axes == 3 else stated.cells[::2], float)
        sizes[0] = np.nan if stated.times else sizes[0]

        def fits(factor: float) -> Array:
            return abs(factor * sizes / self.spacing - 1) <= SAME_SIZE

        # Sizes seldom come with a unit, and the job's spacing shows if they are in km or feet.
        sizes *= next((unit for unit in (1, 1000, FOOT) if fits(unit).any()), 1)
        agrees, differs = fits(1), ~fits(1) & np.isfinite(sizes)
        square = [self.spacing] * axes
        if not differs.any():
            return square
        named = (
            f"{size:.6g} m in {a}"
            for a, size in zip("zyx" if axes == 3 else "zx", sizes, strict=True)
            if size > 0
        )
        found = f"states cells of {' and '.join(named)}, and {key}.spacing is {self.spacing:g}"
        is_known = stated.times or ((stated.is_sure or agrees[0]) and np.isfinite(sizes).all())
        lacks_scalar = stated.is_inferred and not stated.times and (fits(1e-2) | fits(1e-3)).any()
        if not is_known or lacks_scalar:
            warn_of(
                self.path,
                f"{found}. Its headers leave doubt, so it is read with square cells of that "
                f"spacing. Check that it is in depth, and set {key}.cells to the true sizes",
            )
            return square
        if (stated.is_inferred or not agrees.any()) and not stated.times:
            warn_of(
                self.path,
                f"{found}, to which it is resampled. If the file is wrong, set {key}.cells",
            )
        return np.where(differs, sizes, self.spacing).tolist()


class Water(Settings):
    """A flat water layer at the top of the model."""

    depth: NotNegative
    """The depth of the sea floor below the top of the model, in m."""
    velocity: Positive = 1500
    """The velocity of the water, in m/s."""


class StartModel(ModelFile):
    """The starting model of an inversion, read from a file."""

    smooth: NotNegative = 0
    """The standard deviation in m of a Gaussian filter that smooths the slowness. 0 leaves the
    model as it is.
    """
    water: Water | None = None
    """A water layer that replaces the top of the model after smoothing. By default, none."""

    def prepare(self, model: Array) -> Array:
        """Return a copy of `model`, in m/s, after smoothing and with the water layer.

        The slowness is smoothed instead of the velocity, because that preserves traveltimes.
        """
        if self.smooth > 10 * self.spacing * max(model.shape):
            raise InputError("start.smooth: is far wider than the model. Give it in metres.")
        start = (
            1 / gaussian_filter(1 / model, self.smooth / self.spacing)
            if self.smooth
            else model.copy()
        )
        if self.water:
            start[: self.rows_above(self.water.depth)] = self.water.velocity
            check_velocities(start, "start.water")
        return start

    def rows_above(self, depth: float) -> int:
        """Return the number of this model's rows that lie above `depth`, in m."""
        return rows_above(depth, self.spacing)


def rows_above(depth: float, spacing: float) -> int:
    """Return the number of rows k with k · spacing < depth. Both lengths are in m."""
    return math.ceil(depth / spacing - 1e-6)
