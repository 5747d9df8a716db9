"""The registry of file formats, and the detection of a file's format.

To add a format, write one module below `hpcfwi.formats` that defines an `ArrayFormat` or a
`TraceFormat`, and add one line to `FORMATS`.
"""

import re
from importlib import import_module
from pathlib import PurePosixPath

from hpcfwi.base import files
from hpcfwi.errors import InputError
from hpcfwi.formats.arrays.stored_array import ArrayFormat
from hpcfwi.formats.seismic.seg2 import SEG2_SIGNATURES
from hpcfwi.formats.seismic.segy.opening import is_segy, is_su
from hpcfwi.formats.seismic.traces import TraceFormat
from hpcfwi.formats.text.text_files import encoding_of

# From "module:name", relative to `hpcfwi.formats`, to the format's extensions in lower case. A
# module is imported only when its format is needed.
FORMATS = {
    "arrays.numpy_files:NPY": (".npy",),
    "arrays.numpy_files:NPZ": (".npz",),
    "arrays.matlab:MATLAB": (".mat",),
    "arrays.zarr_files:ZARR": (".zarr",),
    "seismic.segy.reader:SEGY": (".sgy", ".segy", ".seg"),
    "seismic.segy.reader:SU": (".su",),
    "seismic.seg2:SEG2": (".seg2", ".sg2"),
    "seismic.rsf:RSF": (".rsf",),
    "seismic.text_traces:TEXT": (".txt", ".csv", ".tsv", ".asc", ".ascii"),
    "arrays.raw:RAW": (".bin", ".raw", ".f32", ".vp", ".vs", ".rho"),
}

# Signatures that identify a file whose extension is unknown.
_MAGIC_NUMBERS = {b"\x93NUMPY": ".npy", b"PK\x03\x04": ".npz", b"MATLAB ": ".mat"}
_MAGIC_NUMBERS |= dict.fromkeys(SEG2_SIGNATURES, ".seg2")
_RECORD_FORMATS, _READ_ONLY = ("SEG-Y", "Seismic Unix", "SEG-2"), (".seg2", ".rsf")
_ZARR_FILES = "zarr.json", ".zarray", ".zgroup"
_NUMBERS, _PRINTABLE = re.compile(r"[0-9][\t ,;|]+[-+0-9]|~[VW]"), re.compile(r"[\t\r\n -~]")


def suffix(url: str) -> str:
    """Return the extension of a URL in lower case, with its dot."""
    return PurePosixPath(url).suffix.lower()


def source_format(url: str) -> ArrayFormat | TraceFormat:
    """Return the format of an existing file, by its extension or else by its content.

    The folder of a `simulate` job counts as a file of traces, and so does a folder or a pattern of
    shot files. A file that is not recognised is taken for raw binary.
    """
    is_several = is_pattern(url)
    if not is_several and (found := _format_for_suffix(suffix(url))):
        return found
    if files.exists(f"{url}/gathers.zarr/zarr.json"):
        return import_module("hpcfwi.formats.seismic.simulated_traces").SIMULATE_RUN
    if is_several or (not files.is_file(url) and files.exists(url) and not is_zarr(url)):
        return import_module("hpcfwi.formats.seismic.shot_files").SHOT_FILES
    return target_format(f"unnamed{_suffix_for_content(url)}")


def is_pattern(url: str) -> bool:
    """Return whether `url` has wildcards, and is not itself the name of a file."""
    return bool(re.search(r"[*?\[]", url)) and not url.startswith("http") and not files.exists(url)


def holds_records(url: str) -> bool:
    """Return whether a file is in a format of field records: SEG-Y, SU or SEG-2."""
    return source_format(url).name in _RECORD_FORMATS


def target_format(url: str) -> ArrayFormat | TraceFormat:
    """Return the format that an extension selects, or raise `InputError` if it is unknown."""
    if found := _format_for_suffix(suffix(url)):
        return found
    usual = ", ".join(suffixes[0] for suffixes in FORMATS.values() if suffixes[0] not in _READ_ONLY)
    raise InputError(f"{url}: its name does not say which format to write. End it with {usual}.")


def is_zarr(url: str) -> bool:
    """Return whether `url` is a zarr array or group, of version 2 or 3."""
    return any(files.exists(f"{url}/{name}") for name in _ZARR_FILES)


def _format_for_suffix(ending: str) -> ArrayFormat | TraceFormat | None:
    for reference, suffixes in FORMATS.items():
        if ending in suffixes:
            module, _, name = reference.partition(":")
            return getattr(import_module(f"hpcfwi.formats.{module}"), name)
    return None


def _suffix_for_content(url: str) -> str:
    """Return the usual extension of the format that a file's first bytes indicate."""
    if is_zarr(url):
        return ".zarr"
    with files.opened(url) as file:
        head = file.read(3600)
        for magic, ending in _MAGIC_NUMBERS.items():
            if head.startswith(magic):
                return ending
        if is_segy(file):
            return ".sgy"
        if is_su(file):
            return ".su"
    text = head.decode(encoding_of(head), errors="replace")
    if re.search(r"(?<!\S)n1=\d", text) and re.search(r"(?<!\S)in=", text):
        return ".rsf"
    is_text = _NUMBERS.search(text) and len(_PRINTABLE.findall(text)) > 0.95 * len(text)
    return ".txt" if is_text else ".bin"
