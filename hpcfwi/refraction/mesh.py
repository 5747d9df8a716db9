"""The tomography's mesh, which hangs from the ground or from the sea floor."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.seismic.picks import Picks
from hpcfwi.waves.survey import Survey

_FEWEST_COLUMNS, _MOST_COLUMNS = 200, 800
_GROWTH = 1.08  # of the rows' thickness, from one to the next


@dataclass(frozen=True)
class HangingMesh:
    """Nodes in even columns, and in rows that follow the ground and thicken with depth.

    Nodes are numbered row by row. Slowness is bilinear in x and in the depth below the ground.

    Attributes:
        x: `(column,)` positions along the line, in m.
        ground: `(column,)` z of the ground or of the sea floor, in m.
        depths: `(row,)` depths below it in m, from zero.
        water_velocity: That of the water above the ground in m/s, or None if there is air.
    """

    x: Array
    ground: Array
    depths: Array
    water_velocity: float | None

    @classmethod
    def under(
        cls, picks: Picks, ground: Array, water_velocity: float | None, depth: float | None
    ) -> Self:
        """Return a mesh with 200 to 800 columns: two per station interval where that allows.

        Args:
            picks: Their stations set the mesh's width and its fineness.
            ground: `(point, 2)` positions `(z, x)` on the ground in m, in the order of x.
            water_velocity: As the attribute.
            depth: How far the mesh reaches below the ground, in m. By default it is half the
                longest offset below the deepest station.
        """
        z, x = np.concatenate([picks.sources, picks.receivers]).T
        interval = station_interval(picks)
        count = np.clip(round(2 * np.ptp(x) / interval), _FEWEST_COLUMNS, _MOST_COLUMNS)
        columns, width = np.linspace(x.min(), x.max(), count + 1, retstep=True)
        buried = (z - np.interp(x, ground[:, 1], ground[:, 0])).max().clip(0)
        depth = max(depth, buried) if depth else buried + picks.offsets.max() / 2
        first = width / 2 if water_velocity else np.clip(interval / 4, width / 8, width / 2)
        rows = max(math.ceil(math.log(1 + depth / first * (_GROWTH - 1), _GROWTH)), 4)
        depths = _GROWTH ** np.arange(rows + 1) - 1
        top = np.interp(columns, ground[:, 1], ground[:, 0])
        return cls(columns, top, depths * depth / depths[-1], water_velocity)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of columns."""
        return len(self.depths), len(self.x)

    @property
    def width(self) -> float:
        """The distance between two columns, in m."""
        return float(self.x[1] - self.x[0])

    def nodes(self) -> Array:
        """Return the `(node, 2)` positions `(z, x)`, in m."""
        z = self.depths[:, None] + self.ground
        return np.column_stack([z.ravel(), np.tile(self.x, len(self.depths))])

    def depth_of(self, points: Array) -> Array:
        """Return how far `(..., 2)` positions lie below the ground, in m."""
        return points[..., 0] - np.interp(points[..., 1], self.x, self.ground)

    def indices(self, points: Array) -> tuple[Array, Array]:
        """Return the fractional row and column of `(..., 2)` positions, clipped to the mesh."""
        rows, columns = map(np.arange, self.shape)
        row = np.interp(self.depth_of(points), self.depths, rows)
        return row, np.interp(points[..., 1], self.x, columns)

    def interpolation(self, points: Array) -> sparse.csr_array:
        """Return the `(point, node)` matrix that interpolates at `(point, 2)` positions."""
        (row, column), (rows, columns) = self.indices(points), self.shape
        i, j = row.astype(int).clip(max=rows - 2), column.astype(int).clip(max=columns - 2)
        a, b = row - i, column - j
        weights = np.column_stack([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b])
        nodes = (i * columns + j)[:, None] + [0, 1, columns, columns + 1]
        starts = 4 * np.arange(len(points) + 1)
        shape = len(points), rows * columns
        return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), shape=shape)


def trace_layout(survey: Survey) -> Picks:
    """Return the stations of each trace of a 2-D survey, shot by shot, as picks of time zero."""
    if not isinstance(survey, Survey) or survey.sources.shape[1] != 2:
        raise InputError("survey: refractions need a 2-D line. Give a 2-D hpcfwi.Survey.")
    sources = survey.sources.repeat(survey.shape[2], axis=0)
    return Picks(sources, survey.receivers.reshape(-1, 2), np.zeros(len(sources)))


def station_interval(picks: Picks) -> float:
    """Return the usual distance in m between a shot's receivers, or a receiver's shots if less."""
    medians = [np.ptp(np.append(picks.sources[:, 1], picks.receivers[:, 1]))]
    for common, other in ((picks.sources, picks.receivers), (picks.receivers, picks.sources)):
        steps = np.diff(np.unique(np.column_stack([common[:, 1], other[:, 1]]), axis=0), axis=0)
        gaps = steps[steps[:, 0] == 0, 1]
        medians += [np.median(gaps)] if 4 * len(gaps) >= len(picks) else []
    return float(min(medians))


def ground_from_stations(picks: Picks) -> Array:
    """Return `(point, 2)` positions `(z, x)` on the ground of a land line, in the order of x.

    The ground passes through the highest receiver at each x. It also passes through a source,
    unless that is near a receiver and below it, as in a shot hole.
    """
    receivers, sources = _highest(picks.receivers), _highest(picks.sources)
    z, x = sources.T
    gaps = np.abs(x[:, None] - receivers[:, 1]).min(axis=1)
    beyond = (x < receivers[0, 1]) | (x > receivers[-1, 1]) | (gaps > station_interval(picks))
    below = z - np.interp(x, receivers[:, 1], receivers[:, 0])
    hole = max(np.median(below[~beyond]), 0) if (~beyond).any() else 0  # the usual shot depth
    is_used = beyond | ((below < 0) & (gaps > station_interval(picks) / 4))
    return _highest(np.concatenate([receivers, (sources - np.outer(beyond, [hole, 0]))[is_used]]))


def _highest(points: Array) -> Array:
    """Return the highest of the points at each x, in the order of x."""
    points = points[np.lexsort(points.T)]
    return points[np.unique(points[:, 1], return_index=True)[1]]
