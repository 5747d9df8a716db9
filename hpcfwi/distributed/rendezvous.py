"""Joining the ranks of one node through a file.

Ray Train's own rendezvous is torch's TCP store, which listens on every interface and asks for no
token. Ranks on one node do not need it.
"""

import uuid
from dataclasses import dataclass
from typing import Any

import ray
from ray.train.torch import TorchConfig
from ray.train.torch import config as ray_torch


@dataclass
class FileRendezvous(TorchConfig):
    folder: str = ""

    @property
    def backend_cls(self) -> Any:
        return _FileBackend


class _FileBackend(ray_torch._TorchBackend):
    def on_start(self, worker_group: Any, backend_config: Any) -> None:
        url = f"file://{backend_config.folder}/{uuid.uuid4().hex}"  # a new one after each restart
        join, size = ray_torch._setup_torch_process_group, len(worker_group)
        worker_group.execute(ray_torch._set_torch_distributed_env_vars)
        ray.get(
            [
                worker_group.execute_single_async(
                    rank, join, backend_config.backend, rank, size, url
                )
                for rank in range(size)
            ]
        )
