"""Models stored as depth-domain traces, with one trace per column.

In 3-D, y increases with the inline number and x with the crossline number.
"""

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.arrays.stored_array import LazyArray
from hpcfwi.formats.seismic.array_traces import ArrayTraces
from hpcfwi.formats.seismic.traces import TraceOptions, Traces


def model_of(traces: Traces, shape: tuple[int, ...] | None = None) -> Array:
    """Assemble a model from its traces.

    Args:
        traces: The model's columns.
        shape: The expected shape, if it is known. A 2-D shape makes the line numbers be ignored,
            and a 3-D shape arranges traces that have none.

    Returns:
        `(z, y, x)` for a volume, or else `(z, x)` with the traces in file order.

    Raises:
        InputError: If a bin of the volume has no trace.
    """
    try:
        grid = traces.grid if shape is None or len(shape) == 3 else None
    except InputError as error:
        raise InputError(f"{error} For a 2-D model, give its shape.") from None
    if grid and grid.is_volume:
        if not grid.mask.all():
            raise InputError(
                f"{traces.path}: {np.count_nonzero(~grid.mask)} of {grid.mask.size} bins have "
                "no trace, and a model can have no holes. Fill them in, or crop the volume."
            )
        return np.moveaxis(traces.volume(), -1, 0)
    if shape and len(shape) == 3 and shape[1] * shape[2] == len(traces):
        return traces.read().T.reshape(-1, *shape[1:])
    return traces.read().T


def traces_of(
    model: Array, spacing: float | None, url: str, positions: Array | None = None, top: float = 0
) -> Traces:
    """Return a model's columns as traces, with headers for SEG-Y or SU.

    By convention, the sample interval field, which is meant for µs, holds the depth step in mm.
    Positions go into the CDP X and Y fields (bytes 181-188), in cm where that fits.

    Args:
        model: `(z, x)` or `(z, y, x)`.
        spacing: The grid spacing in m. With None, no interval and no positions are set.
        url: The name of the file, for messages.
        positions: `(column, 2)` northings and eastings in m. By default the first column is at 0.
        top: The depth of row 0 below the datum, in m. Its negative, the elevation of the first
            sample, goes into bytes 41, 45 and 53.
    """
    columns = LazyArray.of(np.moveaxis(model, 0, -1))
    if spacing is None:
        return ArrayTraces(TraceOptions(path=url), columns)
    if positions is None:
        positions = spacing * np.column_stack(np.divmod(np.arange(model[0].size), model.shape[-1]))
    scale = 100 if np.abs(positions).max() < 2e7 else 1
    fields: dict[str, Array | int] = dict(
        zip(("cdp_y", "cdp_x"), np.rint(scale * positions.T), strict=True)
    )
    if top:
        per_metre = 100 if abs(100 * top - round(100 * top)) < 1e-6 else 1000
        elevations = "receiver_elevation", "source_elevation", "datum_elevation"
        fields |= dict.fromkeys(elevations, round(-per_metre * top)) | {
            "elevation_scalar": -per_metre
        }
    options = TraceOptions(path=url, interval=spacing / 1000)
    return ArrayTraces(options, columns, fields={**fields, "coordinate_scalar": -scale})
