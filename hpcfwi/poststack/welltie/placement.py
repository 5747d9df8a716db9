"""Finding the trace at which a well stands, and the traces that a deviated well passes."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError, warn_of
from hpcfwi.formats.seismic.segy.headers import scaled
from hpcfwi.formats.wells.tracks import Track
from hpcfwi.poststack.cube import Cube
from hpcfwi.poststack.welltie.settings import WellFile

_DEFAULT_REACH = 2  # in trace spacings
_ASSUMED_SPACING = 25  # for seismic without coordinates, in the track's unit


class WellLocator:
    """Turns the locations of wells into trace numbers of one cube.

    Each method takes a `subject`, which names the well at the start of an error message.
    """

    def __init__(self, cube: Cube) -> None:
        self.cube, self.path = cube, cube.source.path

    def is_deviated(self, well: WellFile, track: Track, depths: Array) -> bool:
        """Return whether a well strays beyond its reach, between the first and last of `depths`."""
        places = self._in_map_units(track).between(depths[0], depths[-1])
        return bool(np.hypot(*(places - places.mean(axis=0)).T).max() > self._reach(well))

    def traces_of(self, well: WellFile, track: Track | None, depths: Array, subject: str) -> Array:
        """Return the number of the well's trace at each of some ascending measured depths in m.

        A well that stays within its reach has one trace. If its track locates it, that is the trace
        at the track's mean position.

        Raises:
            InputError: The well lies outside the survey.
        """
        is_deviated = track is not None and self.is_deviated(well, track, depths)
        if track is None or self._coordinates is None:
            if is_deviated and self.cube.trace_count > 1:
                warn_of(
                    subject,
                    f"is deviated, but is tied to one trace, since {self.path} has no coordinates",
                )
            return np.full(len(depths), self._stated_trace(well, None, subject))
        if track.is_survey:
            head = self._wellhead(well, subject)
            track = track._replace(places=head + self._in_map_units(track).places)
        middle = track.between(depths[0], depths[-1]).mean(axis=0)
        if not is_deviated:
            if track.is_survey:
                return np.full(len(depths), self._by_coordinates(middle, well, subject))
            return np.full(len(depths), self._stated_trace(well, middle, subject))
        distances, numbers = KDTree(self._coordinates.T).query(track.at(depths))
        if (outside := distances > self._reach(well)).any():
            raise InputError(
                f"{subject}: is deviated, and at {depths[outside][0]:.0f} m it lies outside the "
                f"survey, by up to {distances.max():.0f}. Narrow data.window, or raise reach."
            )
        return numbers

    def _stated_trace(self, well: WellFile, middle: Array | None, subject: str) -> int:
        if well.trace is not None:
            return self.checked(well.trace, subject)
        if well.inline is not None:
            return self._by_lines(np.array([well.inline, well.crossline]), subject)
        position = middle if middle is not None and well.x is None else [well.x, well.y]
        return self._by_coordinates(np.array(position), well, subject)

    def _wellhead(self, well: WellFile, subject: str) -> Array:
        """Return the x and y from which a deviation survey starts."""
        if well.x is not None:
            return np.array([well.x, well.y])
        if self._coordinates is None or (well.trace is None and well.inline is None):
            raise InputError(
                f"{subject}: its track is a deviation survey. Give the wellhead's x and y."
            )
        return self._coordinates[:, self._stated_trace(well, None, subject)]

    def _in_map_units(self, track: Track) -> Track:
        unit = self.cube.traces.length_unit if track.is_survey else 1
        return track._replace(places=track.places / unit)

    def checked(self, trace: int, subject: str) -> int:
        """Return a trace number, or refuse it if the cube has no such trace."""
        if not 0 <= trace < (count := self.cube.trace_count):
            raise InputError(
                f"{subject}: trace {trace} lies outside the survey. {self.path} has the traces 0 "
                f"to {count - 1}, as (trace, sample). Choose from them."
            )
        return trace

    def _by_lines(self, lines: Array, subject: str) -> int:
        known = self.cube.lines
        steps = [np.diff(np.unique(axis)).min() if np.ptp(axis) else 1 for axis in known]
        distances = (np.abs(known.T - lines) / steps).max(axis=1)
        if distances.min() > 0.5:
            raise InputError(
                f"{subject}: inline {lines[0]:g}, crossline {lines[1]:g} lies outside the survey. "
                f"{self.path} has {_extents(('inlines', 'crosslines'), known)}, and no trace "
                "there. Check the numbers, or data.seismic.header_bytes."
            )
        return int(distances.argmin())

    def _by_coordinates(self, position: Array, well: WellFile, subject: str) -> int:
        if (known := self._coordinates) is None:
            raise InputError(
                f"{subject}: is placed by coordinates, and {self.path} has none. Give its inline "
                "and crossline, or its trace."
            )
        distances = np.hypot(*(known - position[:, None]))
        if distances.min() > self._reach(well):
            raise InputError(
                f"{subject}: x {position[0]:.0f}, y {position[1]:.0f} lies outside the survey, "
                f"{distances.min():.0f} from the nearest trace. {self.path} has "
                f"{_extents(('x', 'y'), known)}. Check the coordinates, or raise reach."
            )
        return int(distances.argmin())

    def _reach(self, well: WellFile) -> float:
        known = self._coordinates
        spacing = _ASSUMED_SPACING if known is None else np.median(np.hypot(*np.diff(known)))
        return well.reach or _DEFAULT_REACH * float(spacing)

    @cached_property
    def _coordinates(self) -> Array | None:
        """x and y as `(2, trace)`, from the first pair of header fields that varies."""
        header = self.cube.traces.header
        for point in ("cdp", "source", "receiver"):
            values = np.stack([header(f"{point}_{axis}") for axis in "xy"])
            if np.ptp(values, axis=1).any():
                return scaled(values, header("coordinate_scalar"))
        return None


def _extents(names: tuple[str, str], values: Array) -> str:
    pairs = zip(names, values, strict=True)
    return " and ".join(f"{name} {axis.min():.0f} to {axis.max():.0f}" for name, axis in pairs)
