"""Start models: from a file, from first breaks, or a velocity that grows linearly with depth."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Discriminator, Tag

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.base.settings import Number, Positive, Settings
from hpcfwi.errors import InputError, warn_of
from hpcfwi.formats.arrays.stored_array import check_memory
from hpcfwi.formats.models.settings import StartModel, Water
from hpcfwi.formats.units import check_velocities
from hpcfwi.waves.model import Model
from hpcfwi.waves.survey import Survey
from hpcfwi.waves.wavelets import frequency_at

AUTO = "auto"  # asks for automatic picks
CELLS_PER_WAVELENGTH = 5.5  # that a grid needs at the last band's cut-off, in the slowest rock
_MOST_CELLS = 400_000  # of a grid that is chosen here
_FEWEST_ROWS = 16
_PARALLEL = 0.9999  # the cosine of the angle up to which a volume's rows count as running east


class Origin(Settings):
    """The position of the model's first cell, in the coordinates of a SEG-Y file."""

    x: Number = 0
    """Its easting, in m."""
    y: Number = 0
    """Its northing, in m."""
    z: Number = 0
    """Its depth below the file's datum, in m."""


class StartFile(StartModel):
    """A start model in a file."""

    header_keys = "unit", "origin"

    origin: Origin = Origin()
    """Where the model's first cell lies in the coordinates of the shot records. If it is left out,
    it is where an RSF or SEG-Y model says, provided that the stations then lie inside it, or else
    0."""

    def stated_origin(self, axes: int) -> Origin | None:
        """Return where the file puts the first cell, if that is over a cell away from `origin`."""
        stated = self.stated()
        if stated.first is None or (self.flip and "z" in self.flip):
            return None
        heading, first = np.array(stated.heading), np.array(stated.first)
        sizes = np.nan_to_num(stated.cells, nan=self.spacing)
        if self.flip:
            first[1:] += (self.read_grid().shape[-1] - 1) * sizes[2] * heading
            heading = -heading
        if heading[abs(heading).argmax()] < 0 or (axes == 3 and heading[1] < _PARALLEL):
            remedy = "Set start.flip: x" if axes == 2 else "Resample it to rows that run east"
            warn_of(
                self.path, f"its coordinates do not run along the x axis of the inversion. {remedy}"
            )
            return None
        if not any(stated.first):  # coordinates that only count from the first cell
            return None
        skipped = sizes * [(each or (0,))[0] for each in (self.crop.z, self.crop.y, self.crop.x)]
        first += [skipped[0], *(skipped[2] * heading + [skipped[1], 0])]
        apart = first - [self.origin.z, self.origin.y, self.origin.x]
        distances = apart if axes == 3 else np.array([apart[0], apart[1:] @ heading])
        if abs(distances).max() <= 1.01 * sizes.max():
            return None
        return Origin(**dict(zip("zyx", (first + 0.0).round(3).tolist(), strict=True)))


class StartGradient(Settings):
    """A start model that spans the stations: v = `top` + `gradient` × depth below any water."""

    top: Positive = 1500
    """The velocity at the surface, or just below the sea floor, in m/s."""
    gradient: Number
    """The increase of velocity with depth, in m/s per metre."""
    depth: Positive | None = None
    """The model's depth in m. By default it reaches half the longest offset below the
    stations."""
    spacing: Positive | None = None
    """The size of a cell, in m. By default the last band gets 5.5 cells per wavelength. Unless
    `bands` is given, the grid is limited to about 400,000 cells."""
    water: Water | None = None
    """A layer of water on top."""

    def build(self, survey: Survey, highest: float | None = None) -> Model:
        """Return the model under a survey.

        Args:
            survey: Its stations set the model's width, and its wavelet the default spacing.
            highest: The cut-off of the last band in Hz, if that is given.
        """
        extent = np.maximum(survey.sources.max(axis=0), survey.receivers.max(axis=(0, 1)))
        extent[0] = self.depth or extent[0] + survey.longest_offset() / 2
        spacing = self.spacing or self._spacing(survey, highest, extent)
        rows, *others = (max(math.ceil(length / spacing - 1e-6) + 1, 2) for length in extent)
        check_memory("start", (rows := max(rows, _FEWEST_ROWS), *others))
        below = spacing * np.arange(rows) - (self.water.depth if self.water else 0)
        profile = self.top + self.gradient * below
        if self.water:
            profile[below < -1e-6 * spacing] = self.water.velocity
        if not 0 < profile.min() <= profile.max() < 10_000:
            raise InputError(
                f"start: reaches {profile[-1]:.0f} m/s at {extent[0]:.0f} m. Give gradient in m/s "
                "for each metre, such as 0.6."
            )
        check_velocities(profile, "start.top")
        return Model(np.multiply.outer(profile, np.ones(others)), spacing)

    def _spacing(self, survey: Survey, highest: float | None, extent: Array) -> float:
        """Return the default spacing in m, rounded down to two digits."""
        slowest = min(self.top, self.water.velocity) if self.water else self.top
        needed = slowest / (highest or frequency_at(0.99, survey.wavelet, survey.dt))
        affordable = 0 if highest else (extent.prod() / _MOST_CELLS) ** (1 / len(extent))
        spacing = max(needed / CELLS_PER_WAVELENGTH, affordable)
        digit = 10 ** (math.floor(math.log10(spacing)) - 1)
        return round(math.floor(spacing / digit) * digit, 9)


def _auto_or_located(value: Any) -> str:
    return AUTO if str(value).lower() == AUTO else files.resolve(value)


class StartPicks(Settings):
    """A start model by first-arrival tomography of a 2-D line, under the stations' topography."""

    picks: Annotated[str, BeforeValidator(_auto_or_located)]
    """A table or a `.sgt` file of first breaks, or `auto` to pick them. Automatic picks are written
    to `picks.csv` in the run folder."""
    spacing: Positive | None = None
    """The size of a cell, in m. By default it is about a quarter of the station interval or less on
    land. Under water, the last band gets 5.5 cells per wavelength."""
    depth: Positive | None = None
    """How far the model reaches below the ground or the sea floor, in m. By default it ends a
    little below the deepest ray."""
    smoothing: Positive = 1
    """A factor on the weight of the roughness, which is chosen from the scatter of the picks."""
    water: Water | None = None
    """A fixed layer of water on top. By default the trace headers give the sea floor, or else
    `fixed_above` does for air guns."""


def _form(value: Any) -> str:
    keys = value.keys() if isinstance(value, Mapping) else ()
    if isinstance(value, StartPicks) or "picks" in keys:
        return "<picks>"
    is_gradient = isinstance(value, StartGradient) or (
        "path" not in keys and {"top", "gradient"} & {*keys}
    )
    return "<gradient>" if is_gradient else "<file>"


Start = Annotated[
    Annotated[StartFile, Tag("<file>")]
    | Annotated[StartGradient, Tag("<gradient>")]
    | Annotated[StartPicks, Tag("<picks>")],
    Discriminator(_form),
]
