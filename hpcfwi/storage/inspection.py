"""Describing what a path holds: a run, a store, a data set's folder, shot files, or a file."""

from typing import Any

from hpcfwi.base import files
from hpcfwi.base.progress import duration
from hpcfwi.errors import InputError
from hpcfwi.formats.datasets.folders import describe_collection, is_folder
from hpcfwi.formats.descriptions import InspectedFile, describe_file, dimensions
from hpcfwi.formats.registry import FORMATS, holds_records, is_zarr, suffix
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.stores import Store

# Over HTTP every page counts as a folder, so the extension is checked first.
_FILE_ENDINGS = {".las", *(ending for endings in FORMATS.values() for ending in endings)} - {
    ".zarr"
}


def describe(path: files.PathLike, /, **options: Any) -> dict[str, Any]:
    """Return what `hpcfwi inspect` prints, as plain values of which `format` is the first.

    Args:
        path: A file, a folder or an fsspec URL.
        **options: Keys for the file's reader, such as `shape` or `header_bytes`.
    """
    source = InspectedFile.parse(options | {"path": path})
    url = source.path
    if suffix(url) in _FILE_ENDINGS or not is_folder(url):
        return describe_file(source)
    # The output of a dataset job is both a run and a store.
    if metadata := _describe_run(RunFolder(url)) | _describe_store(url):
        return metadata
    if is_zarr(url) or suffix(url) == ".zarr":
        return describe_file(source)
    try:
        return describe_collection(url)
    except InputError:
        inside = (f"{url}/{name}" for name in files.names_in(url))
        if not any(files.is_file(each) and holds_records(each) for each in inside):
            raise
    return describe_file(source)


def _describe_run(folder: RunFolder) -> dict[str, Any]:
    if not folder.has("summary.json"):
        return {}
    summary = folder.status()
    metadata = {"format": f"{summary['kind']} run", "status": summary["status"]}
    metadata["time"] = duration(summary["seconds"])
    return metadata | summary.get("scores", {}) | {"files": files.names_in(folder.url)}


def _describe_store(url: str) -> dict[str, Any]:
    group = f"{url}/zarr.json"
    attributes = files.read_json(group).get("attributes") if files.exists(group) else None
    if not isinstance(attributes, dict) or not {"format_version", "kind"} <= attributes.keys():
        return {}
    metadata = {"format": f"store of a {attributes['kind']} job"}
    if "arrays" not in attributes:
        return metadata | {"arrays": "unfinished; run its job again to complete it"}
    store = Store.open(url, attributes["kind"])
    for name, numbers in store.metadata["arrays"].items():
        array = store.array(name)
        span = f"{numbers['min']:.6g} to {numbers['max']:.6g}"
        metadata[f"array {name}"] = f"{dimensions(array.shape)} in {array.shards} shards; {span}"
    brief = {key: value for key, value in store.metadata.items() if value and len(str(value)) < 200}
    return metadata | {key: value for key, value in brief.items() if key not in ("kind", "arrays")}
