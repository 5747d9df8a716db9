"""Conversion of a file to another format, for `hpcfwi convert`."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.base.settings import Location, Positive
from hpcfwi.errors import InputError
from hpcfwi.formats.any_file import AnyFile
from hpcfwi.formats.arrays.stored_array import ArrayFormat, BlockStream, choose, open_array
from hpcfwi.formats.descriptions import dimensions
from hpcfwi.formats.models.model_files import Order, write_model
from hpcfwi.formats.registry import source_format, target_format
from hpcfwi.formats.seismic.rsf import RSF
from hpcfwi.formats.seismic.segy.text_header import with_velocity_unit
from hpcfwi.formats.seismic.trace_files import write_traces, write_volume
from hpcfwi.formats.seismic.traces import TraceFormat
from hpcfwi.formats.units import FASTEST, TO_SI, Unit, as_density, check_velocities, to_si
from hpcfwi.formats.wells.well_files import convert_well

_MODEL_KEYS = (
    "shape",
    "order",
    "dtype",
    "byte_order",
    "flip",
    "unit",
    "spacing",
    "to_order",
    "to_unit",
)
_DENSITY_UNITS = "kg/m3", "g/cm3"
_SLOWEST_MODEL = 300  # m/s; seismic amplitudes never exceed this in every sample


class Conversion(AnyFile):
    """The options of one conversion: those of the source file, and the following."""

    target: Location
    """The file to write. Its extension selects the format."""
    kind: Literal["model", "traces", "volume"] | None = None
    """What to write: a `model` as (z, x) or (z, y, x), `traces` as (trace, sample), or a `volume`
    as (inline, crossline, sample). By default it is inferred from the other options and from the
    values.
    """
    unit: Unit | None = None
    """The unit of a source model. By default the values are taken to be in SI units."""
    spacing: Positive | None = None
    """The grid spacing to record with a model, in m. By default it is the source's own."""
    to_order: Order = "zx"
    """The axis order of a written model, slowest axis first."""
    to_unit: Unit | None = None
    """The unit of a written model. By default it is m/s, or kg/m3 for a density."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        for key in filter(self.given, _MODEL_KEYS):
            if self.kind in ("traces", "volume"):
                raise ValueError(f"{key} applies only to models, but kind is {self.kind}. Drop it")
            if self.given("interval"):
                raise ValueError(f"{key} is for models and interval for traces. Give one of them")
        return self

    def run(self) -> dict[str, Any]:
        """Write the target, and return its format and dimensions for display."""
        if self.target == self.path:
            raise InputError(f"{self.target}: is the source too. Choose another target.")
        if self.kind is None and self.is_well():
            convert_well(self.path, self.target)
            return {"format": "well logs"}
        metadata = {"format": target_format(self.target).name}
        writers = {
            "model": self._model,
            "traces": self._traces,
            "volume": self._volume,
            "arrays": self._arrays,
        }
        return metadata | writers[self.kind or self._likely_kind()]()

    def _likely_kind(self) -> str:
        """Infer the kind of content from the options, then the formats, then the values."""
        if self.given(*_MODEL_KEYS):
            return "model"
        source, target = source_format(self.path), target_format(self.target)
        if self.given("interval"):
            return "traces"
        if isinstance(source, TraceFormat):
            is_copy = isinstance(target, TraceFormat) and source is not RSF
            is_model = source.holds_models and not is_copy and self._holds_velocities()
            return "model" if is_model else "traces"
        if isinstance(target, ArrayFormat):
            return "arrays"
        arrays = source.open(self.path)
        if {"spacing", "interval", "headers"} & arrays.keys():
            return "model" if "spacing" in arrays else "traces"
        array = open_array(arrays, self.path, self.key)
        if _are_velocities(array.blocks()):
            return "model"
        if len(array.shape) < 3 and any((block < 0).any() for block in array.blocks()):
            return "traces"
        raise InputError(
            f"{self.path}: may hold a model or traces. Give --spacing in m for a (z, x) model, "
            "or --interval in s for (trace, sample)."
        )

    def _holds_velocities(self) -> bool:
        """Return whether the traces could be the columns of a velocity model without holes."""
        traces = self.open()
        if not _are_velocities(traces.blocks()):
            return False
        try:
            grid = traces.grid
        except InputError:  # they can still be copied in file order
            return False
        return not (grid and grid.is_volume) or bool(grid.mask.all())

    def _model(self) -> dict[str, Any]:
        """Convert a model.

        Its values are range-checked only if a unit is named, so that any property can be converted.
        """
        unit = self.unit or ("kg/m3" if self.to_unit in _DENSITY_UNITS else "m/s")
        to_unit = self.to_unit or ("kg/m3" if unit in _DENSITY_UNITS else "m/s")
        if (unit in _DENSITY_UNITS) != (to_unit in _DENSITY_UNITS):
            raise InputError(f"to_unit: {unit} cannot become {to_unit}. Correct one of the two.")
        model = to_si(self.read_grid(), unit)
        if unit in _DENSITY_UNITS:
            as_density(model, model.shape, self.path)
        elif self.given("unit", "to_unit"):
            check_velocities(model, self.path, "unit")
        source = source_format(self.path)
        has_headers = isinstance(source, TraceFormat) and source is not RSF and not self.flip
        if has_headers and isinstance(target_format(self.target), TraceFormat):
            self._rescale_traces(TO_SI[unit] / TO_SI[to_unit], to_unit)
        else:
            name = "rho" if unit in _DENSITY_UNITS else "vp"
            key = self.key if self.key and self.key.isidentifier() and self.key.isascii() else name
            write_model(self.target, model, self._spacing(), self.to_order, key=key, unit=to_unit)
        return {
            "model": dimensions(model.shape, ("z", "x") if model.ndim == 2 else ("z", "y", "x"))
        }

    def _rescale_traces(self, factor: float, unit: str) -> None:
        """Multiply a SEG-Y or SU model by `factor`, and name `unit` in its old headers."""
        traces = self.open()
        if (header := traces.file_header) and factor != 1 and unit not in _DENSITY_UNITS:
            text = with_velocity_unit(header.text, unit)
            if text != header.text:
                header.replace_text(text)
        traces.interval = self.spacing / 1000 if self.spacing else traces.interval
        blocks = (block * np.float32(factor) for block in traces.blocks())
        write_traces(self.target, blocks, like=traces)

    def _spacing(self) -> float | None:
        """Return the spacing in m, from the options or from a source that states square cells."""
        source = source_format(self.path)
        if self.spacing or self.shape or (isinstance(source, TraceFormat) and source is not RSF):
            return self.spacing
        dz, _, dx = self.stated().cells
        return dz if dz == dx else None

    def _traces(self) -> dict[str, Any]:
        traces = self.open()
        write_traces(self.target, like=traces)
        return {"traces": dimensions(traces.shape, ("trace", "sample"))}

    def _volume(self) -> dict[str, Any]:
        traces = self.open()
        write_volume(self.target, traces)
        mask = traces.known_grid().mask
        shape = dimensions((*mask.shape, traces.shape[1]), ("inline", "crossline", "sample"))
        return {"volume": shape, "missing_traces": int((~mask).sum())}

    def _arrays(self) -> dict[str, Any]:
        """Copy arrays unchanged: all of them, unless `key` is set or the target holds only one."""
        source, target = source_format(self.path), target_format(self.target)
        assert isinstance(source, ArrayFormat)
        assert isinstance(target, ArrayFormat)
        arrays = source.open(self.path)
        if self.key or not target.has_names or len(arrays) < 2:
            name = choose(self.path, {name: a.shape for name, a in arrays.items()}, self.key)
            arrays = {name or self.key or "data": arrays[name]}
        if empty := [name for name, array in arrays.items() if 0 in array.shape]:
            raise InputError(f"{self.path}: {empty[0]} is empty. Set key to an array with values.")
        target.write(self.target, {n: BlockStream(a.shape, a.blocks()) for n, a in arrays.items()})
        return {"arrays": [{name: dimensions(array.shape)} for name, array in arrays.items()]}


def convert(source: files.PathLike, target: files.PathLike, /, **options: Any) -> dict[str, Any]:
    """Convert a file to the format that the extension of `target` selects.

    Args:
        source: The file to read, on disk or at an fsspec URL.
        target: The file to write.
        **options: The keys of `Conversion`.

    Returns:
        The format and the dimensions of what was written.
    """
    return Conversion.parse(options | {"path": source, "target": target}).run()


def _are_velocities(blocks: Iterable[Array]) -> bool:
    return all(((block >= _SLOWEST_MODEL) & (block <= FASTEST)).all() for block in blocks)
