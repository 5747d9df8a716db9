"""What a path holds: a run, a store, a data set's folder, or a file."""

from typing import Any

from hpcfwi import files
from hpcfwi.formats.collections import describe_collection, is_folder
from hpcfwi.formats.descriptions import describe_file, dimensions
from hpcfwi.formats.registry import FORMATS, is_zarr, suffix
from hpcfwi.formats.sources import Source
from hpcfwi.progress import duration
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.stores import Store

# A web server calls every page a folder, so names are asked first.
_FILE_ENDINGS = {".las", *(ending for endings in FORMATS.values() for ending in endings)} - {
    ".zarr"
}


def describe(path: files.PathLike, /, **options: Any) -> dict[str, Any]:
    """Plain values, of which `format` is the first. `options` are those of the file's reader."""
    source = Source.parse(options | {"path": path})
    url = source.path
    if suffix(url) in _FILE_ENDINGS or not is_folder(url):
        return describe_file(source)
    # The output of a dataset job is both a run and a store.
    if facts := _describe_run(RunFolder(url)) | _describe_store(url):
        return facts
    is_arrays = is_zarr(url) or suffix(url) == ".zarr"
    return describe_file(source) if is_arrays else describe_collection(url)


def _describe_run(folder: RunFolder) -> dict[str, Any]:
    if not folder.has("summary.json"):
        return {}
    summary = folder.status()
    facts = {"format": f"{summary['kind']} run", "status": summary["status"]}
    facts["time"] = duration(summary["seconds"])
    return facts | summary.get("scores", {}) | {"files": files.names_in(folder.url)}


def _describe_store(url: str) -> dict[str, Any]:
    metadata = f"{url}/zarr.json"
    attributes = files.read_json(metadata).get("attributes") if files.exists(metadata) else None
    if not isinstance(attributes, dict) or not {"format_version", "kind"} <= attributes.keys():
        return {}
    facts = {"format": f"store of a {attributes['kind']} job"}
    if "arrays" not in attributes:
        return facts | {"arrays": "unfinished; run its job again to complete it"}
    store = Store.open(url, attributes["kind"])
    for name, numbers in store.facts["arrays"].items():
        array = store.array(name)
        span = f"{numbers['min']:.6g} to {numbers['max']:.6g}"
        facts[f"array {name}"] = f"{dimensions(array.shape)} in {array.shards} shards; {span}"
    brief = {key: value for key, value in store.facts.items() if value and len(str(value)) < 200}
    return facts | {key: value for key, value in brief.items() if key not in ("kind", "arrays")}
