"""A well's three depths, and the conversion between them.

Measured depth (MD) runs along the hole from the kelly bushing or the drill floor. True vertical
depth (TVD) has the same zero. TVDSS is the vertical depth below sea level: TVD less the elevation
of that zero.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.formats.wells.logs import Logs
from hpcfwi.formats.wells.tracks import Track


@dataclass(frozen=True)
class Borehole:
    """The relation between the depths `md`, `tvd` and `tvdss` of one well, in m.

    Attributes:
        measured: `(station,)` ascending MD. Beyond its ends the hole is taken as vertical.
        vertical: `(station,)` TVD.
        elevation: The height of the zero of MD above sea level, or None if no file gives it.
    """

    measured: Array
    vertical: Array
    elevation: float | None

    @classmethod
    def of(cls, files: list[Logs], track: Track | None, elevation: float | None = None) -> Self:
        """Combine what a well's files say. The track counts first, and then each file in order."""
        heights = [elevation, *(logs.elevation() for logs in files), track and track.elevation]
        pairs = [(track.depth, track.vertical)] if track else []
        for stated in (logs.depths() for logs in files):
            true = stated.get("tvd", stated.get("tvdss"))
            if true is None or "md" not in stated:
                continue
            rows = np.column_stack([stated["md"], true])
            if len(rows := np.unique(rows[np.isfinite(rows).all(axis=1)], axis=0)):
                md, true = rows.T
                if "tvd" not in stated:  # if no elevation is known, the hole is vertical up to here
                    above = (
                        np.interp(md[0], *pairs[0]) + max(md[0] - pairs[0][0][-1], 0)
                        if pairs
                        else md[0]
                    )
                    heights.append(float(above - true[0]))
                    true = true + next(height for height in heights if height is not None)
                pairs.append((md, true))
        measured, vertical = pairs[0] if pairs else (np.zeros(1), np.zeros(1))
        return cls(measured, vertical, next((h for h in heights if h is not None), None))

    def convert(self, depths: Array, source: str, target: str) -> Array:
        """Convert depths from one kind to another. An unknown elevation counts as 0."""
        if source == target:
            return depths
        shifts = {"tvdss": self.elevation or 0}
        true = depths + shifts.get(source, 0)
        if source == "md":
            true = _mapped(depths, self.measured, self.vertical)
        if target == "md":  # where the hole climbs again, the first passage counts
            return _mapped(true, np.maximum.accumulate(self.vertical), self.measured)
        return true - shifts.get(target, 0)


def _mapped(depths: Array, known: Array, other: Array) -> Array:
    """Interpolate between two kinds of depth, which grow alike beyond the ends."""
    return np.interp(depths, known, other) + depths - np.clip(depths, known[0], known[-1])
