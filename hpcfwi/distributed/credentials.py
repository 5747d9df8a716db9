"""Lending the user's S3 settings to the processes of a cluster that the job did not start.

They travel through the memory of Ray's head. A runtime environment, the usual way, would put them
on workers' command lines and in the job's record.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hpcfwi.errors import InputError

PARCEL = "HPCFWI_CREDENTIALS"  # where the head keeps what `hpcfwi submit` sent

# Variables, and their names in ~/.aws
_KEYS = {
    "AWS_ACCESS_KEY_ID": "aws_access_key_id",
    "AWS_SECRET_ACCESS_KEY": "aws_secret_access_key",
    "AWS_SESSION_TOKEN": "aws_session_token",
}
_PLACES = {
    "AWS_DEFAULT_REGION": "region",
    "AWS_REGION": "region",
    "AWS_ENDPOINT_URL": "endpoint_url",
    "AWS_ENDPOINT_URL_S3": "",
}


def gather() -> dict[str, str]:
    """The keys, region and endpoint of the environment, or else of the profile, as variables.

    Roles and single sign-on are left to each node, which can renew them.
    """
    import botocore.exceptions
    import botocore.session

    try:
        profile = botocore.session.Session().get_scoped_config()
    except botocore.exceptions.BotoCoreError as error:
        raise InputError(f"{error}. Check AWS_PROFILE and the files in ~/.aws.") from None
    if os.environ.get("AWS_ACCESS_KEY_ID"):
        found = {name: os.environ.get(name) for name in _KEYS}
    else:
        found = {name: profile.get(key) for name, key in _KEYS.items() if "role_arn" not in profile}
    found |= {name: os.environ.get(name) or profile.get(key) for name, key in _PLACES.items()}
    return {name: value for name, value in found.items() if value}


@contextmanager
def lent_to_workers() -> Iterator[None]:
    from ray.exceptions import RayError
    from ray.experimental import internal_kv

    internal_kv._internal_kv_put(_shelf(), json.dumps(gather()))
    try:
        yield
    finally:
        with suppress(RayError):
            internal_kv._internal_kv_del(_shelf())


def take_from_driver() -> None:
    _take(_shelf())


def take_from_submitter() -> None:
    from ray.experimental import internal_kv

    if key := os.environ.get(PARCEL):
        _take(key)
        internal_kv._internal_kv_del(key)


def _take(key: str) -> None:
    from ray.experimental import internal_kv

    variables = json.loads(internal_kv._internal_kv_get(key) or "{}")
    if "AWS_ACCESS_KEY_ID" in variables:
        os.environ.pop("AWS_SESSION_TOKEN", None)  # it belongs to the node's own keys
    os.environ.update(variables)


def _shelf() -> str:
    import ray

    return f"hpcfwi/credentials/{ray.get_runtime_context().get_job_id()}"
