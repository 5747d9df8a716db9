"""A check that every node sees the folders that the driver sees."""

import contextlib
import os
import tempfile
from pathlib import Path

import ray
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
            seen = ray.get([look.options(scheduling_strategy=p).remote(witness) for p in places])
        if not all(seen):
            raise InputError(
                f"{folder}: node {workers[seen.index(False)]['NodeManagerHostname']} cannot see "
                "this folder. On several nodes, use a shared file system or an s3:// URL."
            )


def _is_listed(path: str) -> bool:
    """Listing the folder makes NFS refresh its cache, which looking for the file would not."""
    parent = Path(path).parent
    return parent.is_dir() and Path(path).name in os.listdir(parent)  # noqa: PTH208
