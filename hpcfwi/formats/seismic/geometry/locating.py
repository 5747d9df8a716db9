"""The order in which the stations are completed and checked, and the keys that steer it."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from hpcfwi.base.arrays import Array
from hpcfwi.base.settings import Location, Number, Settings
from hpcfwi.formats.seismic.geometry import offsets
from hpcfwi.formats.seismic.geometry.components import Sensor
from hpcfwi.formats.seismic.geometry.elevations import mend_elevations
from hpcfwi.formats.seismic.geometry.grouping import group_shots
from hpcfwi.formats.seismic.geometry.neighbours import mend_strays
from hpcfwi.formats.seismic.geometry.station_table import StationTable
from hpcfwi.formats.seismic.geometry.stations import TraceStations


class ShotKeys(Settings):
    """What the headers of shot records leave out or state wrongly."""

    component: Annotated[
        tuple[Sensor, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v or ())
    ] = ()
    """What to use: `pressure`, the particle velocity `vertical` (down), `horizontal` (along x) or
    `crossline`, or a list of them in SI units. It selects traces by their code in bytes 29-30, and
    says what traces without such a code record. By default it is the first of these that the file
    holds, and traces without a code are pressure, or vertical in SEG-2."""
    source: Sensor | None = None
    """What the sources emit: `pressure`, or a force in one direction. By default it is pressure,
    or a vertical force for a source that stands on the ground among geophones."""
    stations: Location | None = None
    """A table of positions that replace those in the headers: a profile of x and elevation, or x,
    y, elevation and depth by `record` and `channel`, by `station` or by `distance`."""
    geometry: Literal["auto", "coordinates", "offsets", "verbatim"] = "auto"
    """`auto` checks coordinates against offsets and each header against its neighbours, and mends
    what it can. `coordinates` takes the positions as stated, and `offsets` puts each receiver at
    its offset from its source. `verbatim` reads as version 0.1 did: dead and auxiliary traces keep
    their stated positions too, nearby sources are not joined, and every trace records pressure."""
    delay: Number | None = None
    """The time of the first sample after the shot, in s. It is negative if the recording starts
    before the shot. By default it is each trace's delay in the headers."""

    @model_validator(mode="after")
    def _check_verbatim(self) -> Self:
        if self.geometry == "verbatim" and (self.component or self.source or self.stations):
            raise ValueError(
                "geometry: verbatim takes no component, source or stations. Remove them, or set "
                "geometry: coordinates"
            )
        return self


def locate(stations: TraceStations, components: Array, keys: ShotKeys) -> Array:
    """Complete and check the stations, and return the `(trace,)` label of each trace's shot."""
    table, checks = keys.stations and StationTable(keys.stations), keys.geometry != "coordinates"
    is_surveyed = bool(table and table.is_numbered and table.has_places)
    if table and table.is_numbered:
        table.place(stations)
    by_offsets, has_offsets = False, offsets.has_offsets(stations)
    has_receivers = stations.receivers[stations.live, 1:].any()
    if not (has_offsets and checks) and not (
        has_receivers if is_surveyed else offsets.has_stations(stations.traces)
    ):
        raise offsets.no_stations(stations.traces.path)
    if keys.geometry == "offsets":
        offsets.place_by_offsets(stations)
    elif checks and not (is_surveyed and has_receivers):
        by_offsets = offsets.reconcile(stations)
    shots = group_shots(stations, components)
    if checks and not is_surveyed:
        mend_strays(stations, shots, components, by_offsets)
    if table and not table.is_numbered:
        table.place(stations)
    if checks and not (table and table.has_heights):
        mend_elevations(stations, shots)
    if (
        checks
        and not stations.sources[stations.live, 1:].any()
        and shots.max() > 0
        and not by_offsets
    ):
        stations.warn(
            "the sources of all its shots are at x = y = 0, as if trace header bytes 73-80 were "
            "empty. Give them in a table of stations, or set geometry: coordinates"
        )
    return shots
