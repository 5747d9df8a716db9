"""A check that every node sees the folders that the driver sees."""

import contextlib
import os
import tempfile
from pathlib import Path

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from hpcfwi.errors import InputError


def check_visible(folders: list[str]) -> None:
    workers = [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    look = ray.remote(num_cpus=0)(_is_listed)
    for folder in folders:
        with contextlib.ExitStack() as stack:
            try:
                witness = stack.enter_context(tempfile.NamedTemporaryFile(dir=folder)).name
            except OSError:  # a read-only input
                witness = folder
            places = (NodeAffinitySchedulingStrategy(n["NodeID"], soft=False) for n in workers)
            looks = [look.options(scheduling_strategy=place).remote(witness) for place in places]
            seen = list(map(_sees_or_is_gone, looks))
        if not all(seen):
            raise InputError(
                f"{folder}: node {workers[seen.index(False)]['NodeManagerHostname']} cannot see "
                "this folder. On several nodes, use a shared file system or an s3:// URL."
            )


def _sees_or_is_gone(look: ray.ObjectRef) -> bool:
    """Ray lists a node as alive for some seconds after it is lost."""
    try:
        return ray.get(look)
    except RayTaskError:
        raise
    except RayError:
        return True


def _is_listed(path: str) -> bool:
    """Listing the folder makes NFS refresh its cache, which looking for the file would not."""
    parent = Path(path).parent
    return parent.is_dir() and Path(path).name in os.listdir(parent)  # noqa: PTH208
