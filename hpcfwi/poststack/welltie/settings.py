"""The keys of one well: its file, its location, and its conversion from depth to time."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from hpcfwi.base.settings import Index, Location, NotNegative, Number, Positive, Settings
from hpcfwi.poststack.settings import TimeShift

_LOCATIONS = ("inline", "crossline"), ("x", "y"), ("trace",), ("track",)


class WellFile(Settings):
    """A well with logs in depth, located by line numbers, coordinates, a trace or its track."""

    bare_key = "path"

    path: Location
    """A LAS file or a table, with a sonic or velocity log and a density log."""
    name: Annotated[str, BeforeValidator(str)] = ""
    """The well's name in messages and reports. The default is the one in the file. It also
    selects the well from tables that hold several."""
    inline: Number | None = None
    """The inline number of the well's trace, together with `crossline`."""
    crossline: Number | None = None
    """The crossline number of the well's trace, together with `inline`."""
    x: Number | None = None
    """The well's easting, in the unit of the seismic's headers. The nearest trace is taken."""
    y: Number | None = None
    """The well's northing, together with `x`."""
    trace: Index | None = None
    """The number of the well's trace, counted from 0 in the order of the file."""
    track: Location | None = None
    """A table of X, Y and measured depth, which locates the well if no other key does. Or a
    deviation survey of depth, inclination and azimuth, for which the other keys give the wellhead.
    A deviated well is tied to the traces that it passes."""
    reach: Positive | None = None
    """How far the borehole may lie from its trace, in the coordinates' unit. The default is two
    trace spacings. Setting it also accepts a deviated well that has no track as vertical."""
    checkshots: Location | None = None
    """A table of depths and times. Depths named TVD or TVDSS are converted to those of the log, and
    any others must have its datum."""
    elevation: Number | None = None
    """The height above sea level from which depth is measured, such as the kelly bushing's, in m.
    By default the well's files give it. It relates TVDSS to the other depths."""
    convert_depths: bool = True
    """Whether MD, TVD and TVDSS are converted into each other. If false, the depths of the log, the
    checkshots and the track are taken as one vertical axis, as in version 0.1."""
    drift: bool = True
    """Whether the integrated sonic is stretched to meet every checkshot. If false, it is only
    shifted to fit them, which suits rough checkshots."""
    top_time: NotNegative | None = None
    """The two-way time at the top of the sonic log, in s, for a well without checkshots. By default
    the first velocity is carried up to depth 0."""
    shift: TimeShift | None = None
    """A bulk shift in s, positive downwards. By default it is picked by cross-correlation."""
    max_shift: Annotated[TimeShift, Field(ge=0)] = 0.04
    """The largest bulk shift that may be picked, in s."""
    depth: str | None = None
    """The name of the depth curve. By default the usual names are tried."""
    velocity: str | None = None
    """The name of the sonic or velocity curve. By default the usual names are tried."""
    density: str | None = None
    """The name of the density curve, or `gardner` to derive density from velocity by Gardner's
    relation. By default the usual names are tried."""
    units: dict[str, str] = Field(default_factory=dict)
    """Units by curve name, such as `{DT: us/ft}`, in place of those in the file."""

    @model_validator(mode="after")
    def _has_one_location(self) -> Self:
        given = [[getattr(self, key) is not None for key in keys] for keys in _LOCATIONS]
        if sum(map(any, given[:3])) > 1 or not any(map(all, given)):  # a track may join any other
            raise ValueError(
                "say in one way where the well is: by inline and crossline, by x and y, by trace, "
                "or by its track"
            )
        if self.checkshots and self.top_time is not None:
            raise ValueError("checkshots and top_time both set the well's times. Remove one")
        return self
