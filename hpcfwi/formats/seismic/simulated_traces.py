"""The gathers of a `simulate` run as shot records, with their geometry in the trace headers."""

import numpy as np
from scipy.ndimage import map_coordinates

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.arrays.numpy_files import read_numpy
from hpcfwi.formats.arrays.zarr_files import open_zarr
from hpcfwi.formats.seismic.segy import headers
from hpcfwi.formats.seismic.segy.headers import COMPONENT_CODES
from hpcfwi.formats.seismic.traces import TraceFormat, TraceOptions, Traces

# SEG-Y's codes of an impulsive source's orientation (bytes 217-218), where 0 is unknown.
_SOURCE_CODES = {"pressure": 0, "vertical": 4, "crossline": 5, "horizontal": 6}


class SimulatedTraces(Traces):
    """A run's traces, shot by shot. Positions are measured from the model's first cell."""

    def __init__(self, options: TraceOptions) -> None:
        url, store = options.path, f"{options.path}/gathers.zarr"
        metadata = files.read_json(f"{store}/zarr.json").get("attributes", {})
        if "arrays" not in metadata:
            raise InputError(f"{url}: is unfinished. Run its simulate job again to complete it.")
        arrays, name = open_zarr(store), options.key or "gathers"
        if name not in arrays:
            raise InputError(f"{url}: has no array {name!r:.80}. Choose from: {', '.join(arrays)}.")
        self._gathers = arrays[name]
        shots, samples, self._channels = self._gathers.shape
        super().__init__(
            options, (shots * self._channels, samples), options.interval or metadata["dt"]
        )
        self._sources = read_numpy(f"{url}/sources.npy")
        spreads = read_numpy(f"{url}/receivers.npy")
        self._receivers = np.broadcast_to(spreads, (shots, *spreads.shape[-2:]))
        codes = [COMPONENT_CODES[each] for each in metadata.get("components", ["pressure"])]
        self._codes = np.repeat(codes, self._channels // len(codes))
        self._source_code = _SOURCE_CODES[metadata.get("source_type", "pressure")]
        self._ground = np.zeros(shots)
        if files.exists(path := f"{url}/topography.npy"):
            cells = self._sources[:, 1:].T / metadata["spacing"]
            self._ground = map_coordinates(read_numpy(path), cells, order=1, mode="nearest")
        farthest = max(np.abs(self._sources).max(), np.abs(spreads).max())
        self._per_metre = 1000 if farthest < 2e6 else 1  # millimetres, if they fit four bytes

    def raw_headers(self, start: int, stop: int) -> Array:
        """Return the headers of the traces `[start:stop]`, as `(trace, 240)` bytes."""
        shot, channel = np.divmod(np.arange(start, stop), self._channels)
        source, receiver = self._sources[shot], self._receivers[shot, channel]
        apart = (receiver - source)[:, 1:]
        lengths = {
            "source_elevation": -self._ground[shot],
            "source_depth": source[:, 0] - self._ground[shot],
            "receiver_elevation": -receiver[:, 0],
            "source_x": source[:, -1],
            "receiver_x": receiver[:, -1],
        }
        if source.shape[1] == 3:
            lengths |= {"source_y": source[:, 1], "receiver_y": receiver[:, 1]}
        fields: dict[str, Array | int] = {
            "sequence": np.arange(start, stop) + 1,
            "record": shot + 1,
            "channel": channel + 1,
            "trace_kind": self._codes[channel],
            "offset": np.rint(np.copysign(np.linalg.norm(apart, axis=1), apart[:, -1])),
            "elevation_scalar": -self._per_metre,
            "coordinate_scalar": -self._per_metre,
            "coordinate_unit": 1,  # lengths
            "source_orientation": self._source_code,
        }
        fields |= {name: np.rint(self._per_metre * values) for name, values in lengths.items()}
        return headers.from_fields(stop - start, fields)

    def _read(self, start: int, stop: int) -> Array:
        first, skipped = divmod(start, self._channels)
        gathers = self._gathers.rows(first, (stop - 1) // self._channels + 1)
        return gathers.swapaxes(1, 2).reshape(-1, self.shape[1])[skipped:][: stop - start]


SIMULATE_RUN = TraceFormat.read_only("simulate run", SimulatedTraces)
