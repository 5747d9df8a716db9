"""Where an inversion's grid lies in the coordinates of its data."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.datasets.recording import Recording
from hpcfwi.inversion.observed import FieldGathers
from hpcfwi.waves.model import Model


@dataclass(frozen=True)
class MapGrid:
    """A model's grid in the coordinates of shot records. For a `simulate` run they are its own.

    Attributes:
        shape: The model's shape.
        spacing: The size of a cell, in m.
        top: The depth of row 0 below the data's datum, in m.
        columns: The `(column, 2)` northing and easting of each column, in m.
    """

    shape: tuple[int, ...]
    spacing: float
    top: float
    columns: Array

    @classmethod
    def of(cls, model: Model, recording: Recording) -> Self:
        """Place a model under a recording whose survey is in the model's coordinates."""
        shape, spacing, gathers = model.shape, model.spacing, recording.gathers
        if not isinstance(gathers, FieldGathers):
            cells = np.divmod(np.arange(model.vp[0].size), shape[-1])
            return cls(shape, spacing, 0.0, spacing * np.column_stack(cells))
        top = float(gathers.shots.sources[0, 0] - recording.survey.sources[0, 0])
        return cls(shape, spacing, top, gathers.map_positions(recording.survey, shape, spacing))

    def summary(self) -> dict[str, Any]:
        """Return the spacing and the position of the first cell, to the millimetre."""
        origin = np.round([*self.columns[0, ::-1], self.top], 3) + 0.0  # no negative zero
        return {"spacing": self.spacing, "origin": dict(zip("xyz", origin.tolist(), strict=True))}

    def notes(self) -> list[str]:
        """Return the same as lines for a SEG-Y textual header."""
        x, y, z = self.summary()["origin"].values()
        return [
            f"DEPTH DOMAIN, WITH CELLS OF {self.spacing:g} M. THE FIRST TRACE IS AT",
            f"X {x:.12g} M, Y {y:.12g} M, IN THE COORDINATES OF THE SHOT RECORDS",
            f"THE FIRST SAMPLE IS AT ELEVATION {0 - z:.12g} M ABOVE THEIR DATUM (BYTES 53-56)",
        ]
