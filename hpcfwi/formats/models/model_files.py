"""Reading and writing of velocity and density models."""

import math
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer

from hpcfwi.base import files
from hpcfwi.base.arrays import Array, finite_array
from hpcfwi.base.settings import Count, Location, Positive, Settings
from hpcfwi.errors import AccuracyWarning, InputError, warn_of
from hpcfwi.formats.arrays.raw import RAW, ByteOrder, RawType, read_raw, scrambling_evidence
from hpcfwi.formats.arrays.stored_array import MODEL_KEYS, BlockStream, open_array
from hpcfwi.formats.models.depth_traces import model_of, traces_of
from hpcfwi.formats.models.stated_grid import StatedGrid, has_rows_as_traces
from hpcfwi.formats.registry import source_format, target_format
from hpcfwi.formats.seismic.traces import FileOptions, TraceFormat, TraceOptions
from hpcfwi.formats.units import (
    FASTEST,
    SLOWEST,
    TO_SI,
    Unit,
    VelocityUnit,
    check_grid,
    check_velocities,
    to_si,
)

Order = Literal["zx", "xz", "zyx", "xyz"]


class _Default(str):
    """A default argument that can be told from the same text given by the caller."""


_UNIT_LEFT_OPEN = _Default("m/s")


def _type_name(dtype: Any) -> Any:
    return np.dtype(dtype).name if isinstance(dtype, type) else dtype


class GridFile(FileOptions):
    """A file that holds one property on a regular grid."""

    usual_keys: ClassVar[tuple[str, ...]] = MODEL_KEYS
    has_gaps: ClassVar[bool] = False  # if true, NaN is allowed and is read as zero

    shape: tuple[Count, ...] | None = None
    """The number of cells, as [z, x] or [z, y, x] whatever the file's order. Only raw binary files
    and flattened arrays need it.
    """
    order: Order = "zx"
    """The order of the file's axes, slowest first: use `xz` or `xyz` if each column is contiguous.
    A SEG-Y or SU trace is always a column.
    """
    dtype: Annotated[RawType | None, BeforeValidator(_type_name)] = None
    """The data type of a raw binary file. By default it is float32, or float64 if only that gives
    plausible values.
    """
    byte_order: ByteOrder | None = None
    """The byte order of a raw binary file. By default it is detected from the values."""
    flip: Literal["z", "x", "zx"] | None = None
    """The axes to reverse: `z` for a model that is stored from the bottom up, and `x` for one that
    runs against the line."""
    check_layout: bool = True
    """Whether to object to a model that looks scrambled, transposed or upside down."""

    def read_grid(self) -> Array:
        """Read the values in the file's own unit, as float32 `(z, x)` or `(z, y, x)`."""
        kind = source_format(self.path)
        if isinstance(kind, TraceFormat):
            _check_holds_models(kind, self.path)
            traces = kind.open(self._trace_options())
            values = model_of(
                traces, None if (is_turned := has_rows_as_traces(traces)) else self.shape
            )
            return self._arranged(values, reverse=is_turned)
        if kind is RAW and self.shape:
            values = read_raw(self.path, self.shape, self.dtype, self.byte_order)
        else:
            array = open_array(kind.open(self.path), self.path, self.key, self.usual_keys)
            values = array.whole(self.path)
        return self._arranged(np.squeeze(values), reverse=self.order.startswith("x"))

    def stated(self) -> StatedGrid:
        """Return what the file itself says about its cells, its place, its unit and its domain."""
        kind = source_format(self.path)
        if kind is RAW:
            return StatedGrid()
        if not isinstance(kind, TraceFormat):
            return StatedGrid.of_arrays(kind.open(self.path), self.path, self.order.startswith("x"))
        try:
            return StatedGrid.of_traces(kind.open(self._trace_options()))
        except InputError:  # line numbers that form no grid, which `shape` overrules
            return StatedGrid()

    def _trace_options(self) -> TraceOptions:
        return TraceOptions.parse(self.model_dump(include=set(TraceOptions.model_fields)))

    def _arranged(self, values: Array, reverse: bool) -> Array:
        """Apply `shape`, reverse the axes if the file has x first, and validate the result."""
        was_flat = values.ndim == 1
        if self.shape is not None:
            stored = self.shape[::-1] if reverse else self.shape
            if values.shape not in (stored, (math.prod(stored),)):
                raise InputError(
                    f"{self.path}: holds {' × '.join(map(str, values.shape))} values, which do not "
                    f"make shape {self.shape} in order {self.order}. Correct one of the two."
                )
            values = values.reshape(stored)
        check_grid(values, self.path)
        values = np.nan_to_num(values, posinf=np.inf, neginf=-np.inf) if self.has_gaps else values
        model = finite_array(values.T if reverse else values, self.path)
        if self.flip:
            model = np.flip(model, tuple({"z": 0, "x": -1}[axis] for axis in self.flip)).copy()
        if self.check_layout and not self.has_gaps:
            self._check_axis_order(model, values if was_flat else None)
        return model

    def _check_axis_order(self, model: Array, reshaped: Array | None) -> None:
        """Object to a model that looks scrambled or transposed.

        Any shape of the right size fits a flat file, so only the values can reveal a wrong one.
        `reshaped` is such a file's content in its stored order, or None if the file has a shape.
        """
        order = f"order: {'xz' if self.order.startswith('z') else 'zx'}"
        shape = f"shape: {list(model.shape[::-1])}"
        evidence = None
        if reshaped is not None:
            evidence = scrambling_evidence(reshaped.ravel(), reshaped.shape[-1], reshaped.shape[0])
        if evidence:
            problem = f"looks scrambled. Set {order}, or {shape}"
        elif _looks_transposed(model):
            problem = f"grows along x and hardly with depth, so it looks transposed. Set {order}"
            problem += f", perhaps with {shape}" if self.shape else ""
        else:
            return
        message = (
            f"{self.path}: with shape {model.shape} and order {self.order}, the model {problem}. "
            "If it is right as it is, set check_layout: false."
        )
        if evidence == "strong":
            raise InputError(message)
        warnings.warn(message, AccuracyWarning, stacklevel=2)


class VelocityFile(GridFile):
    """A file that holds a P-wave velocity model."""

    header_keys: ClassVar[tuple[str, ...]] = ("unit",)  # the file decides them unless they are set

    unit: VelocityUnit = "m/s"
    """The unit of the file's velocities. If it is left out, a unit that the file's header names is
    used instead."""

    @model_serializer(mode="wrap", when_used="json")
    def _without_open_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Keep a stored job from overruling the file with defaults that nobody gave."""
        left_open = set(self.header_keys) - self.model_fields_set
        return {key: value for key, value in dump(self).items() if key not in left_open}

    def read(self, unit_key: str = "unit") -> Array:
        """Read the model in m/s. `unit_key` is the key that an error about the unit names."""
        values = self.read_grid()
        model = to_si(values, self._unit_of(values, unit_key))
        check_velocities(model, self.path, unit_key)
        if self.check_layout and _looks_upside_down(model):
            warn_of(
                self.path,
                f"falls from {model[0].mean():.0f} m/s in its first row to {model[-1].mean():.0f} "
                "m/s in its last, so it looks upside down. Set flip: z, or check_layout: false if "
                "it is right",
            )
        return model

    def _unit_of(self, values: Array, unit_key: str) -> str:
        """Return the file's own unit if `unit` was left out and the values bear it out."""
        if "unit" in self.model_fields_set or not self.check_layout:
            return self.unit
        stated = self.stated()
        unit = stated.unit or ("ft/s" if stated.in_feet else "m/s")
        low, high = TO_SI[unit] * values.min(), TO_SI[unit] * values.max()
        if unit == "m/s" or not SLOWEST <= low <= high <= FASTEST:
            return "m/s"
        if values.max() > FASTEST or values.min() < SLOWEST:  # m/s is impossible
            return unit
        if stated.unit:
            warn_of(
                self.path,
                f"is read as {unit}, which its header names. Set {unit_key}: {unit} if that is "
                f"right, or else {unit_key}: m/s",
            )
            return unit
        warn_of(
            self.path, f"has its lengths in feet, and is read as m/s. If not, set {unit_key}: ft/s"
        )
        return "m/s"


class _Output(Settings):
    """The arguments of `write_model`, for validation."""

    path: Location
    """The file to write."""
    spacing: Positive | None
    """The grid spacing in m, if it is known."""
    order: Order
    """The order of the file's axes, slowest first."""
    unit: Unit
    """The unit to write in."""
    key: str = Field(pattern=r"^[A-Za-z]\w*$")
    """The name of the array, in a format that has names."""


def read_model(
    path: files.PathLike,
    shape: Sequence[int] | None = None,
    order: str = "zx",
    *,
    key: str | None = None,
    unit: str = _UNIT_LEFT_OPEN,
    **options: Any,
) -> Array:
    """Read a velocity model.

    Args:
        path: A `.npy`, `.npz`, `.mat`, zarr, SEG-Y, SU, RSF or raw binary file, on disk or at an
            fsspec URL. The extension gives the format; if it is unknown, the content does.
        shape: The shape of the result, `(z, x)` or `(z, y, x)`, whatever `order` is. Only raw
            binary files and flattened arrays need it.
        order: The order of the file's axes, slowest first: `zx`, `xz`, `zyx` or `xyz`. A SEG-Y or
            SU trace is always a column of the model.
        key: The name of the array in a file that holds several. By default it is the only array, or
            the one with a usual name such as `vp`.
        unit: The unit of the file's values: `m/s`, `km/s` or `ft/s`. If it is left out, a unit that
            an RSF or SEG-Y header states is used.
        **options: For a raw file, `dtype` (`float32`, `float64`, `int16`, `uint16` or `int32`) and
            `byte_order` (`little` or `big`); float types and the byte order are detected by
            default. For SEG-Y and SU, `header_bytes`, `samples` and `sample_format`, as in
            `read_traces`. For any file, `flip="z"` turns a model that is stored from the bottom
            up, and `check_layout=False` takes the values as they are.

    Returns:
        The velocity in m/s, as float32 `(z, x)` or `(z, y, x)` with row 0 at the top.

    Raises:
        InputError: If the file is damaged, does not fit `shape`, is clearly scrambled, or holds
            values that are not finite or lie outside 50 to 9000 m/s.

    Warns:
        AccuracyWarning: If the model may be scrambled, transposed or upside down.
    """
    settings = {"path": path, "shape": shape, "order": order, "key": key}
    settings |= {} if unit is _UNIT_LEFT_OPEN else {"unit": unit}
    return VelocityFile.parse(settings | options).read()


def write_model(
    path: files.PathLike,
    model: ArrayLike,
    spacing: float | None = None,
    order: str = "zx",
    *,
    key: str = "vp",
    unit: str = "m/s",
) -> None:
    """Write a velocity or density model.

    Args:
        path: The file, on disk or at an fsspec URL. Its extension selects the format: `.npy`,
            `.npz`, `.mat`, `.zarr`, `.sgy`, `.su`, or `.bin` for raw little-endian float32. A zarr
            target must not exist yet.
        model: Velocity in m/s or density in kg/m³, as `(z, x)` or `(z, y, x)`.
        spacing: The grid spacing in m. `.npz`, `.mat` and zarr keep it as the array `spacing`.
            SEG-Y and SU keep it, in mm, in the sample interval field.
        order: The order of the file's axes, slowest first: `zx`, `xz`, `zyx` or `xyz`. SEG-Y and SU
            always get one trace per column.
        key: The name of the array, in a format that has names.
        unit: The unit to write in: `m/s`, `km/s`, `ft/s`, `kg/m3` or `g/cm3`.

    Raises:
        InputError: If the format cannot hold a model, or the model is not a finite 2-D or 3-D
            array.

    Warns:
        AccuracyWarning: If SEG-Y or SU is written without `spacing`.
    """
    output = _Output.parse(
        {"path": path, "spacing": spacing, "order": order, "key": key, "unit": unit}
    )
    kind = target_format(output.path)
    values = finite_array(model, "model") / np.float32(TO_SI[unit])
    check_grid(values, "model")
    if isinstance(kind, TraceFormat):
        _check_holds_models(kind, output.path)
        traces = traces_of(values, output.spacing, output.path)
        kind.write(output.path, traces, traces.blocks())
        return
    arrays = {key: BlockStream.of(values.T if order.startswith("x") else values)}
    if output.spacing:
        arrays.setdefault("spacing", BlockStream.of(output.spacing))
    kind.write(output.path, arrays)


def _check_holds_models(kind: TraceFormat, url: str) -> None:
    if not kind.holds_models:
        raise InputError(f"{url}: {kind.name} is no format for models. Use .npy, .sgy or .zarr.")


def _looks_upside_down(model: Array) -> bool:
    """Return whether the top quarter is far faster than the bottom one, and than all between."""
    top, *lower = (part.mean() for part in np.array_split(model, min(4, len(model))))
    return bool(top > 1.2 * lower[-1] and top >= 0.9 * max(lower) and lower[-1] == min(lower))


def _looks_transposed(model: Array) -> bool:
    """Return whether the values rise strongly along x, and vary far less with depth."""
    section = model.reshape(len(model), -1, model.shape[-1]).mean(axis=1)
    down, across = section.mean(axis=1), section.mean(axis=0)
    rises = across[len(across) // 2 :].mean() > 1.1 * across[: len(across) // 2].mean() > 0
    return bool(rises and across.std() > 2 * down.std())
