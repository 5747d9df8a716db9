"""First-arrival travel-time tomography of a 2-D line, on land or at sea."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcfwi.base.arrays import Array, finite_array, one_thread, positive_number
from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.formats.arrays.stored_array import check_memory
from hpcfwi.formats.seismic.pick_files import check_apparent_velocity
from hpcfwi.formats.seismic.picks import Picks
from hpcfwi.formats.units import FASTEST, SLOWEST, check_velocities
from hpcfwi.refraction.gauss_newton import minimise, roughness
from hpcfwi.refraction.mesh import HangingMesh, ground_from_stations, station_interval, trace_layout
from hpcfwi.refraction.profile import fit_profile
from hpcfwi.refraction.rays import RayGraph
from hpcfwi.waves.model import Model
from hpcfwi.waves.survey import Survey

_FEWEST_PICKS = 10
_MOST_CELLS = 400_000  # of a grid that is chosen here
_FEWEST_ROWS = 16  # below the lowest ground
_POOR_FIT = 0.1  # the RMS residual over the RMS time


@dataclass(frozen=True)
class Tomogram:
    """The result of `tomography`.

    Attributes:
        model: The velocity on square cells, with its `origin` in the picks' coordinates. On land
            it has `topography` unless the ground is flat, and the air repeats the ground's value.
        picks: The picks that were fitted.
        times: The `(pick,)` first-arrival times through the tomogram, in s.
        coverage: The length of ray per area in 1/m, shaped like the model. Where it is zero, the
            velocity is only an extrapolation.
    """

    model: Model
    picks: Picks
    times: Array
    coverage: Array

    @property
    def rms(self) -> float:
        """The root mean square of the picks' residuals, in s."""
        return float(np.sqrt(np.mean((self.picks.times - self.times) ** 2)))


@one_thread
def tomography(
    picks: Picks,
    *,
    spacing: float | None = None,
    depth: float | None = None,
    smoothing: float = 1.0,
    ground: ArrayLike | None = None,
    water_velocity: float | None = None,
    survey: Survey | None = None,
) -> Tomogram:
    """Find a smooth velocity model whose first arrivals fit the picks.

    Rays are traced by the shortest-path method, on a mesh that follows the ground. The inversion is
    by Gauss–Newton steps from the best 1-D profile, with a roughness penalty whose weight follows
    from the scatter of the picks. Outliers count for little.

    Args:
        picks: The first breaks, from `read_picks`, `pick_first_breaks` or arrays.
        spacing: The size of the result's cells, in m. By default it is a quarter of the station
            interval or less, within a limit of about 400,000 cells. The inversion does not use it.
        depth: How far the model reaches below the ground, in m. By default it ends a little
            below the deepest ray, at a quarter to a half of the longest offset.
        smoothing: A factor on the weight of the roughness. 10 gives a clearly smoother model.
        ground: The z of the ground or of the sea floor in m: one value, or `(point, 2)` positions
            `(z, x)`. By default the ground passes through the stations.
        water_velocity: That of a fixed layer of water above `ground` in m/s, in which the stations
            may lie. Without it there is air.
        survey: The survey that the picks are from. The model then begins at (0, 0) and holds all
            its stations, ready for `invert`. Otherwise it begins at the first station, and at the
            highest ground or, with water, at z = 0.

    Raises:
        InputError: There are too few picks, they seem to be in other units, or stations are in
            the air.

    Warns:
        AccuracyWarning: The picks are fitted poorly, or are too few to constrain a 2-D model.
    """
    _check_picks(picks)
    if spacing is not None:
        spacing = positive_number(spacing, "spacing", "m")
    if depth is not None:
        depth = positive_number(depth, "depth", "m")
    smoothing = positive_number(smoothing, "smoothing", "multiples of the usual weight")
    if water_velocity is not None:
        water_velocity = positive_number(water_velocity, "water_velocity", "m/s")
        check_velocities(np.array([water_velocity]), "water_velocity")
    layout = picks if survey is None else trace_layout(survey)
    own, known = (np.concatenate([each.sources, each.receivers]) for each in (picks, layout))
    if np.ptp(np.append(own[:, 1], known[:, 1])) > np.ptp(known[:, 1]) + station_interval(layout):
        raise InputError("survey: the picks lie beyond its stations. Give them its coordinates.")
    mesh = HangingMesh.under(layout, _ground(layout, ground, water_velocity), water_velocity, depth)
    heights = -mesh.depth_of(own)
    if ground is not None and not water_velocity and heights.max() > mesh.width:
        raise InputError(
            f"ground: lies up to {heights.max():.4g} m below the stations. Give it as z, positive "
            "down from the picks' datum, or give water_velocity if they are in water."
        )
    graph = RayGraph(mesh, picks)
    start = np.log(fit_profile(mesh, picks)).repeat(len(mesh.x))
    found = minimise(graph, picks, start, roughness(mesh), smoothing)
    areas = (np.gradient(mesh.depths) * mesh.width).repeat(len(mesh.x))
    coverage = found.rays.sum(axis=0) @ graph.lengths / areas
    deepest = mesh.depths[coverage.reshape(mesh.shape).any(axis=1)].max(initial=0)
    deepest = max(deepest, mesh.depth_of(known).max())
    depth = mesh.depths[-1] * (1 if depth else np.clip(1.2 * deepest / mesh.depths[-1], 0.5, 1))
    corner = np.array([min(mesh.ground.min(), known[:, 0].min()), mesh.x[0]])
    corner = np.where([bool(survey or water_velocity), bool(survey)], corner.clip(max=0), corner)
    model, coverage = _on_grid(mesh, np.exp(-found.log_velocity), coverage, depth, spacing, corner)
    result = Tomogram(model, picks, found.times, coverage)
    for message in _doubts(result):
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return result


def _check_picks(picks: Picks) -> None:
    if not isinstance(picks, Picks):
        raise InputError(
            f"picks: is a {type(picks).__name__}. Give hpcfwi.Picks, as hpcfwi.read_picks returns."
        )
    count = np.count_nonzero(picks.sources[:, 1] != picks.receivers[:, 1])
    if count < _FEWEST_PICKS:
        raise InputError(
            f"picks: only {count} have an offset along the line. Give at least {_FEWEST_PICKS}."
        )
    check_apparent_velocity(picks, "picks")


def _ground(picks: Picks, given: ArrayLike | None, water_velocity: float | None) -> Array:
    """Return `(point, 2)` positions on the ground, in the order of x."""
    if given is None and water_velocity:
        raise InputError("water_velocity: needs the sea floor. Give its depth in m as `ground`.")
    if given is None:
        return ground_from_stations(picks)
    points = finite_array(given, "ground", np.float64)
    if points.shape in ((), (1,)):
        return np.array([[points.item(), 0]])
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"ground: has shape {points.shape}. Give one z, or a list of (z, x).")
    return points[points[:, 1].argsort()]


def _on_grid(
    mesh: HangingMesh,
    slowness: Array,
    coverage: Array,
    depth: float,
    spacing: float | None,
    corner: Array,
) -> tuple[Model, Array]:
    """Sample the mesh's slowness and ray coverage on square cells."""
    lowest, length = mesh.ground.max() - corner[0], mesh.x[-1] - corner[1]
    height = lowest + depth
    if spacing is None:
        wanted = max(mesh.width / 2, math.sqrt(height * length / _MOST_CELLS))
        digit = 10.0 ** (math.floor(math.log10(wanted)) - 1)
        spacing = round(round(wanted / digit) * digit, 9)
    height = max(height, lowest + _FEWEST_ROWS * spacing)
    shape = tuple(math.ceil(extent / spacing - 1e-6) + 1 for extent in (height, length))
    check_memory("spacing", (*shape, 32))
    cells = corner + spacing * np.indices(shape).reshape(2, -1).T
    interpolation, below = mesh.interpolation(cells), mesh.depth_of(cells).reshape(shape)
    velocity = 1 / (interpolation @ slowness).reshape(shape)
    is_above = below < -1e-6 * spacing
    is_outside = is_above | (below > mesh.depths[-1] + spacing)
    coverage = np.where(is_outside, 0, (interpolation @ coverage).reshape(shape))
    topography = (-below[0]).clip(0)
    if mesh.water_velocity:
        velocity[is_above] = mesh.water_velocity
    is_flat = mesh.water_velocity or not is_above.any()
    model = Model(
        velocity, spacing, origin=corner.tolist(), topography=None if is_flat else topography
    )
    return model, coverage.astype(np.float32)


def _doubts(result: Tomogram) -> list[str]:
    """Return the reasons not to trust a tomogram."""
    picks, messages = result.picks, []
    if result.rms > _POOR_FIT * np.sqrt(np.mean(picks.times**2)):
        residuals = abs(picks.times - result.times)
        means = np.bincount(picks.shots, residuals) / np.bincount(picks.shots)
        worst = picks.sources[picks.shots == means.argmax()][0, 1] - result.model.origin[1]
        messages.append(
            f"The tomogram misses the picks by {1000 * result.rms:.3g} ms RMS, which is over "
            f"{_POOR_FIT:.0%} of their times. Check the picks, the geometry and the triggers, "
            f"starting with the shot {worst:.6g} m along the line."
        )
    if min(len(np.unique(each, axis=0)) for each in (picks.sources, picks.receivers)) < 2:
        messages.append(
            "The picks come from one gather, which cannot tell a dip from a change of velocity. "
            "Add a reversed shot."
        )
    seen = result.model.vp[result.coverage > 0]
    if not len(seen):
        messages.append(
            "Every pick is the direct wave through the water, so the model below the sea floor is "
            "a guess. Give picks at longer offsets, or check the depth of the water."
        )
    elif seen.min() < 1.01 * SLOWEST or seen.max() > 0.99 * FASTEST:
        messages.append(
            f"The tomogram reaches the limit of {SLOWEST:g} or {FASTEST:g} m/s where rays pass. "
            "Check the picks and the triggers, or raise smoothing."
        )
    return messages
