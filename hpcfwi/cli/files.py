"""The commands that describe and convert files. Their docstrings are their help texts."""

import re
from typing import Annotated, Any

import typer

from hpcfwi.cli.arguments import flag, given_keys
from hpcfwi.cli.printing import print_metadata, print_table

Key = Annotated[str | None, flag("The array to take from a file that holds several.")]
Shape = Annotated[str | None, flag("The shape of a raw model.", "Z,X")]
Order = Annotated[str | None, flag("The model's axes in the file: zx, xz, zyx or xyz.")]
Dtype = Annotated[str | None, flag("The type of a raw model, if it is not float32.")]
Interval = Annotated[str | None, flag("The sample interval of traces, in s.")]
Header = Annotated[list[str] | None, flag("Where a trace header field is.", "inline=9")]
Others = Annotated[
    list[str] | None, typer.Argument(metavar="[key=value ...]", help="Rarer keys: samples=1500.")
]


def inspect(
    path: Annotated[str, typer.Argument(help="A file, a folder, a pattern or an fsspec URL.")],
    others: Others = None,
    key: Key = None,
    shape: Shape = None,
    order: Order = None,
    dtype: Dtype = None,
    interval: Interval = None,
    header: Header = None,
    figure: Annotated[
        str | None, flag("Draw the geometry, a gather and the spectrum of shots.", "FILE.png")
    ] = None,
    record: Annotated[int | None, flag("The field record whose gather is drawn.")] = None,
) -> None:
    """Describe seismic data, a model, a well, a data set or a run, and list faults of shots."""
    from hpcfwi.storage.inspection import describe

    given = _reader_keys(
        others, header, key=key, shape=shape, order=order, dtype=dtype, interval=interval
    )
    print_metadata(path, describe(path, **given))
    if figure:
        from hpcfwi.base.files import resolve
        from hpcfwi.formats.descriptions import InspectedFile
        from hpcfwi.report.shot_records import write_shot_figure

        shots = InspectedFile.parse(given | {"path": path}).shots()
        write_shot_figure(resolve(figure), shots, record)
        print_table({"figure": figure})


def convert(
    source: Annotated[str, typer.Argument(help="A file or an fsspec URL.")],
    target: Annotated[str, typer.Argument(help="Its ending says the format: .sgy, .npy, .zarr...")],
    others: Others = None,
    key: Key = None,
    shape: Shape = None,
    order: Order = None,
    dtype: Dtype = None,
    unit: Annotated[str | None, flag("The model's unit: m/s, km/s, ft/s or g/cm3.")] = None,
    spacing: Annotated[str | None, flag("The model's grid spacing, in m.")] = None,
    to_order: Annotated[str | None, flag("The model's axes in TARGET; zx by default.")] = None,
    to_unit: Annotated[str | None, flag("The model's unit in TARGET; SI by default.")] = None,
    interval: Interval = None,
    header: Header = None,
    kind: Annotated[str | None, flag("What to write: model, traces or volume.")] = None,
) -> None:
    """Write a model, traces or a well in another format."""
    from hpcfwi.formats.conversion import convert as convert_file

    given = _reader_keys(
        others, header, key=key, shape=shape, order=order, dtype=dtype, interval=interval
    )
    given |= given_keys(unit=unit, spacing=spacing, to_order=to_order, to_unit=to_unit, kind=kind)
    print_metadata(target, convert_file(source, target, **given))


def _reader_keys(others: Others, header: Header, **options: Any) -> dict[str, Any]:
    """Return the options that were given, as the keys with which a job would name the file."""
    from hpcfwi.formats.text.job_files import override

    keys = given_keys(**options)
    if "shape" in keys:
        keys["shape"] = re.split(r"[,x×\s]+", keys["shape"].strip("()[] "))
    return override(keys, [*(others or ()), *(f"header_bytes.{place}" for place in header or ())])
