"""Starting Ray inside this process, or joining a cluster."""

import logging
import os
import secrets
import shutil
import site
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

from hpcfwi import signals
from hpcfwi.distributed.compute import Node
from hpcfwi.errors import InputError

_PRIVATE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",  # Ray may still report "disabled"
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this binds every port to loopback
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    "NCCL_SOCKET_IFNAME": "lo",
}
# The autoscaler, the dashboard's head and the log relay have nothing to do on a private node, and
# would cost it seconds and 200 MB. `ray.init` has no switch for them.
_IDLE_DAEMONS = "start_monitor", "start_api_server", "start_log_monitor"
_USER_HOME = "HPCFWI_USER_HOME"
_LONGEST_TEMPORARY_FOLDER = 25  # Ray's socket paths below it must fit in 107 bytes
_OBJECT_STORE_SHARE = 0.15
_CONNECT_SECONDS = 10

_token = secrets.token_hex(32)  # Ray reads the token once in a process


def is_running() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def cluster_nodes() -> list[Node]:
    import ray

    alive = (node["Resources"] for node in ray.nodes() if node["Alive"])
    return [
        Node(*(int(amounts.get(name, 0)) for name in ("CPU", "GPU", "memory"))) for amounts in alive
    ]


@contextmanager
def embedded(node: Node) -> Iterator[None]:
    """A one-node cluster on loopback that asks nothing of the outside world.

    Whatever the usage statistics say, Ray asks the Azure, Google and Amazon metadata services what
    it runs on, unless it finds `~/ray_bootstrap_config.yaml`. So its daemons get a private home
    with that file, and workers call `enter_worker` to get the user's home back.
    """
    short = len(tempfile.gettempdir()) <= _LONGEST_TEMPORARY_FOLDER
    scratch = tempfile.mkdtemp(prefix="hpcfwi", dir=None if short else "/tmp")
    Path(scratch, "ray_bootstrap_config.yaml").write_text("{}\n")
    private_home = {
        "HOME": scratch,
        _USER_HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
    }
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN", _token)}
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        stack.enter_context(_environment(_PRIVATE | token))
        import ray
        from ray._private import node as ray_node
        from ray._private import ray_constants

        # Ray reads the loopback switch on import, and the caller may have imported it already.
        stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", sys.platform == "linux")
        ray_constants.ENABLE_RAY_CLUSTER = False
        stack.callback(ray.shutdown)
        spared: Any = dict.fromkeys(_IDLE_DAEMONS, lambda *_, **__: None)
        with (
            _environment(private_home),
            signals.withheld_from_children(),
            mock.patch.multiple(ray_node.Node, create=True, **spared),
        ):
            _init(
                address="local",
                num_cpus=node.cores,
                num_gpus=node.gpus,
                resources={"TPU": 0},
                object_store_memory=max(int(_OBJECT_STORE_SHARE * node.memory), 10**8),
                include_dashboard=False,
                _memory=node.memory,
                _temp_dir=scratch,
            )
        _end_at_once(ray._private.worker._global_node)
        yield


@contextmanager
def joined(address: str) -> Iterator[None]:
    """A connection to a running cluster."""
    host, _, port = address.removeprefix("ray://").rpartition(":")
    try:
        if address != "auto":  # Ray would retry a dead address for many minutes
            socket.create_connection((host, int(port)), _CONNECT_SECONDS).close()
        _init(address=address)
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"compute.address: no Ray cluster answers at {address} ({error}). Give the head node's "
            "host:port, or unset it and RAY_ADDRESS to run on this machine."
        ) from None
    try:
        yield
    finally:
        sys.modules["ray"].shutdown()


def enter_worker() -> None:
    """Give a worker of an embedded cluster the user's home, where credentials and caches are."""
    if _USER_HOME in os.environ:
        os.environ["HOME"] = os.environ[_USER_HOME]


def _end_at_once(node: Any) -> None:
    """Make Ray's shutdown kill the node's daemons and all that they started.

    They do not see SIGTERM, so it would wait for each in vain. An agent that is still starting
    would also outlive its parent by a minute.
    """
    kill_daemons = node.kill_all_processes

    def kill(**how: Any) -> None:
        started = []
        for daemon in chain.from_iterable(node.all_processes.values()):
            with suppress(psutil.Error):
                started += psutil.Process(daemon.process.pid).children(recursive=True)
        kill_daemons(**how | {"allow_graceful": False})
        for process in started:
            with suppress(psutil.Error):
                process.kill()

    node.kill_all_processes = kill


def _init(**options: Any) -> None:
    import ray

    with signals.preserved():
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
