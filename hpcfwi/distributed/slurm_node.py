"""The Ray nodes of a Slurm allocation, as `job.sbatch` starts them.

`ray start` would take the machine's memory for the job's, open fixed ports, and pass a scheduler's
SIGTERM on before the work is saved.
"""

import ipaddress
import os
import re
import signal
import socket
import time
from contextlib import ExitStack

import psutil

from hpcfwi.distributed import daemons, runtime
from hpcfwi.distributed.compute import Node
from hpcfwi.distributed.slurm import ask
from hpcfwi.errors import InputError, RunError


def head_address() -> str:
    """A free port, at the address by which this node reaches the allocation's others."""
    listing = ask("scontrol", "--oneliner", "show", "node", _slurm("SLURM_JOB_NODELIST"))
    nodes = re.findall(r"NodeName=(\S+).* NodeAddr=(\S+)", listing)
    other = next(address for name, address in nodes if name != _slurm("SLURMD_NODENAME"))
    with socket.socket() as probe:
        probe.bind((_facing(other), 0))
        return "{}:{}".format(*probe.getsockname())


def serve(head: str) -> None:
    """Be a node of the cluster at RAY_ADDRESS until SIGUSR2. The one named `head` leads it."""
    if os.environ.get("RAY_AUTH_MODE") != "token":
        raise InputError("RAY_AUTH_MODE is not `token`. Start nodes through slurm/job.sbatch.")
    address, leads = _slurm("RAY_ADDRESS"), head == _slurm("SLURMD_NODENAME")
    for number in (signal.SIGTERM, signal.SIGUSR1):  # workers must live until the work is saved
        signal.signal(number, lambda *_: None)
    with ExitStack() as stack:
        signal.signal(signal.SIGUSR2, lambda *_: _leave(stack))
        try:
            _start(address, leads, stack.enter_context(daemons.premises()))
        except OSError as error:
            raise RunError(f"{socket.gethostname()} cannot join {address}: {error}") from error
        while True:
            time.sleep(1)


def _leave(stack: ExitStack) -> None:
    """It raises nothing, since a Ray that is still starting would turn that into a traceback."""
    signal.signal(signal.SIGUSR2, signal.SIG_IGN)  # the script repeats it until this has ended
    stack.close()
    os._exit(0)


def _start(address: str, leads: bool, premises: daemons.Premises) -> None:
    host, _, port = address.rpartition(":")
    own = host if leads else _facing(host)
    os.environ.update(daemons.QUIET)
    if ipaddress.ip_address(own).is_loopback:
        os.environ.update(daemons.LOOPBACK)
    for interface, addresses in psutil.net_if_addrs().items():
        if own in (each.address for each in addresses):  # gloo would go by the host's name
            os.environ.setdefault("GLOO_SOCKET_IFNAME", interface)
    from ray._private.node import Node as RayNode
    from ray._private.parameter import RayParams

    if not leads:
        runtime.reach(address, runtime.SECONDS_TO_ASSEMBLE)
    node = Node.local()
    parameters = RayParams(
        node_ip_address=own,
        gcs_server_port=int(port) if leads else None,
        gcs_address=None if leads else address,
        memory=node.memory,
        temp_dir=premises.folder,
        **daemons.options(node),
    )
    with daemons.starting(*premises):
        RayNode(parameters, head=leads, shutdown_at_exit=False)


def _facing(host: str) -> str:
    """This node's address on the route to `host`. No packet is sent."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))
        return probe.getsockname()[0]


def _slurm(name: str) -> str:
    if name not in os.environ:
        raise InputError(f"{name} is not set. This command is a step of slurm/job.sbatch.")
    return os.environ[name]
