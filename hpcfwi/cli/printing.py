"""The tables that commands print."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Mapping
from typing import Any

from hpcfwi.base.progress import describe, duration, plain

_IN_ASCII = {
    "×": "x",
    "µ": "u",
    "−": "-",
    "±": "+-",
    "√": "sqrt",
    "‖": "|",
    "°": " deg",
    "σ": "sigma",
}


def spell_out_unprintable() -> None:
    """Make the standard streams write plain stand-ins for characters that their encoding lacks."""

    def spelt(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        text = "".join(_IN_ASCII.get(each, each) for each in error.object[error.start : error.end])
        return unicodedata.normalize("NFKC", text).encode(
            "ascii", "backslashreplace"
        ).decode(), error.end

    codecs.register_error("hpcfwi.spelt", spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors="hpcfwi.spelt")


def print_metadata(path: str, metadata: Mapping[str, Any]) -> None:
    """Print the description of a file, starting with its format."""
    print(f"{path}: {metadata['format']}")
    print_table({key: value for key, value in metadata.items() if key != "format" and value != []})


def print_summary(summary: Mapping[str, Any], folder: str) -> None:
    """Print a run's scores if it is done, and otherwise its progress, after any warnings."""
    print(f"{summary['kind']}: {summary['status']} after {duration(summary['seconds'])}")
    for message in summary.get("warnings", ()):
        print_table({"warning": message})
    if summary["status"] == "done":
        print_table(summary["scores"] | {"report": f"{folder}/report.html"})
        return
    progress = summary["progress"] and describe(summary["progress"])
    entries = {"progress": progress}
    entries |= {key: summary.get(key) for key in ("updated", "process", "retries", "error")}
    print_table({key: value for key, value in entries.items() if value})


def print_table(entries: Mapping[str, Any]) -> None:
    """Print keys and values in two columns. Each dict or sentence in a list takes one line."""
    for key, value in entries.items():
        nested = isinstance(value, list) and (
            isinstance(value[0], dict) or str(value[0]).endswith(".")
        )
        for line, item in enumerate(value if nested else [value]):
            print(f"  {'' if line else key.replace('_', ' '):<24} {plain(item)}", flush=True)
