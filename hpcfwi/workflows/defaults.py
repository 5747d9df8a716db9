"""Defaults that have changed. A run folder keeps those with which it was begun."""

from typing import Any

from hpcfwi.base import files
from hpcfwi.storage.runs import RunFolder
from hpcfwi.workflows.base import J

DEFAULTS_VERSION = 3  # a summary's `defaults`; version 1 wrote none

# For each earlier version and kind of job, the defaults that the next version changed.
_EARLIER: dict[int, dict[str, dict[str, Any]]] = {
    1: {
        "invert": {"prior": None, "diffusion": {"start_step": 20}, "time_gain": 0},
        "train": {"network": {"name": "denoiser"}},
    },
    2: {
        "invert": {
            "parameters": ["vp"],
            "density_law": "constant",
            "measure_noise": False,
            "background_step": 0,
            "whitening": False,
            "held_out": "none",
            "early_arrivals": False,
            "misfit": "l2",
            "sea_floor": "none",
        },
    },
}

# Versions 1 and 2 took files as they stood, whatever their headers said. These keys read them that
# way, by the kind of job and the dotted key that names the files.
_MODEL_AS_IT_STANDS = {"unit": "m/s", "cells": "spacing"}
_EARLIER_READING: dict[str, dict[str, dict[str, Any]]] = {
    "simulate": {"model": _MODEL_AS_IT_STANDS},
    "invert": {
        "observed": {"geometry": "verbatim"},
        "start": _MODEL_AS_IT_STANDS | {"origin": {}},
        "truth": {"unit": "m/s"},
    },
    "train": {"data.wells": {"convert_depths": False}},
}
_LAST_TO_READ_SO = 2
_LATER_SHOT_KEYS = "component", "source", "stations"  # which ask for today's reading


def defaults_version(summary: dict[str, Any]) -> int:
    """Return the version of the defaults in a run's summary, or the present one for a new run."""
    return summary.get("defaults", 1) if summary else DEFAULTS_VERSION


def as_begun(job: J, folder: RunFolder) -> J:
    """Return the job with the folder's defaults for the keys that it leaves out."""
    summary = folder.summary() if folder.has("summary.json") else {}
    version = defaults_version(summary)
    if version == DEFAULTS_VERSION or summary["kind"] != job.kind:
        return job
    values = job.model_dump(exclude_unset=True)
    for earlier in range(version, DEFAULTS_VERSION):
        values = _with_defaults(values, _EARLIER[earlier])
    if version <= _LAST_TO_READ_SO:
        values = _with_earlier_reading(values)
    if version == 1 and job.kind == "invert" and not values.get("shots_per_batch"):
        values["shots_per_batch"] = summary["choices"]["shots_per_batch"]
    return job.parse(values)


def _with_defaults(job: dict[str, Any], by_kind: dict[str, dict[str, Any]]) -> dict[str, Any]:
    if job["kind"] == "tune":
        return job | {"job": _with_defaults(job["job"], by_kind)}
    return job if job.get("transfer") else _filled(job, by_kind.get(job["kind"], {}))


def _with_earlier_reading(job: dict[str, Any]) -> dict[str, Any]:
    if job["kind"] == "tune":
        return job | {"job": _with_earlier_reading(job["job"])}
    if isinstance(observed := job.get("observed"), str) and files.is_file(observed):
        job = job | {"observed": {"path": observed}}  # shot records, since a run is a folder
    for key, reading in _EARLIER_READING.get(job["kind"], {}).items():
        job = _files_filled(job, key.split("."), reading)
    return job


def _files_filled(given: Any, keys: list[str], reading: dict[str, Any]) -> Any:
    """Fill in `reading` for each file that the job names under the nested `keys`, if any."""
    if isinstance(given, list | tuple):
        return [_files_filled(each, keys, reading) for each in given]
    if not isinstance(given, dict) or (keys[0] if keys else "path") not in given:
        return given
    if keys:
        return given | {keys[0]: _files_filled(given[keys[0]], keys[1:], reading)}
    if any(map(given.get, _LATER_SHOT_KEYS)):
        return given
    return given | {key: value for key, value in reading.items() if given.get(key) is None}


def _filled(given: Any, defaults: Any) -> Any:
    if not (isinstance(given, dict) and isinstance(defaults, dict)):
        return given
    return defaults | {key: _filled(value, defaults.get(key)) for key, value in given.items()}
