"""Files on disk or at any fsspec URL. Writes are atomic.

A parameter named `url` takes what `resolve` returns: a URL or an absolute path.
"""

import io
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias, TypeVar

from hpcfwi.base import retries
from hpcfwi.errors import InputError, RunError

if TYPE_CHECKING:
    from hpcfwi.base.arrays import Array

T = TypeVar("T")
PathLike: TypeAlias = str | os.PathLike[str]

_URL = re.compile(r"[A-Za-z][\w+.-]+://")
_S3 = "s3://", "s3a://"

# Folders in which this process must change nothing, each with the reason to give.
FENCED: dict[str, str] = {}


def resolve(path: PathLike) -> str:
    """Return `path` as a URL or an absolute path, which means the same in every worker.

    Raises:
        InputError: It is not a path, or it is a URL that holds a password.
    """
    if not isinstance(path, str | os.PathLike) or not str(path).strip() or "\0" in str(path):
        raise InputError(f"{path!r:.80} is no path. Give a file name or a URL.")
    text = os.fspath(path).removeprefix("file://")
    if not _URL.match(text):
        return os.path.abspath(os.path.expanduser(text))  # noqa: PTH100, PTH111  # keeps links
    if re.match(r"[^/]*//[^/]*:[^/]*(/[^@]*)?@", text):
        raise InputError(
            "the URL holds a password, which would be written to the run folder. Put credentials "
            "in the environment or in ~/.aws."
        )
    return text.rstrip("/")


def is_local(url: str) -> bool:
    """Return whether `url` is a path on this machine's file system."""
    return not _URL.match(url)


def filesystem(url: str) -> tuple[Any, str]:
    """Return the fsspec file system of `url` and the path within it, with no listing cache."""
    import fsspec

    if is_local(url):
        return fsspec.filesystem("file"), url
    try:
        system, inner = fsspec.core.url_to_fs(url, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(f"{url}: {error}. Use a path, s3://, or another fsspec URL.") from None
    if url.startswith(_S3):
        from hpcfwi.base.s3 import RetryingS3

        system = RetryingS3(**system.storage_options)
    return system, inner


def zarr_store(url: str) -> Any:
    """Return a store through which zarr reads and writes the folder at `url`."""
    from zarr import storage

    if is_local(url):
        return storage.LocalStore(url)
    system, inner = filesystem(url)
    return storage.FsspecStore.from_mapper(system.get_mapper(inner))


@contextmanager
def accessing(url: str) -> Iterator[None]:
    """Turn the failures of file systems into errors that name `url` and a remedy."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(
            f"{url}: does not exist. Check the path; relative ones start at the working directory."
        ) from None
    except (PermissionError, IsADirectoryError, NotADirectoryError, FileExistsError) as error:
        remedy = "its permissions" if is_local(url) else "the credentials"
        raise InputError(
            f"{url}: {error.strerror or error}. Check the path and {remedy}."
        ) from None
    except Exception as error:
        if type(error).__module__.startswith(("botocore", "aiobotocore")):
            raise InputError(
                f"{url}: {error}. Check the AWS credentials and AWS_ENDPOINT_URL."
            ) from None
        if isinstance(error, OSError):
            raise RunError(f"{url}: {error.strerror or error}.") from error
        raise


def retried(url: str, action: Callable[[], T]) -> T:
    """Return the result of `action` on `url`, with the errors of `accessing`.

    If `url` is remote, a failed action is repeated as `retries` says, so it must be safe to repeat.
    """
    with accessing(url):
        return action() if is_local(url) else retries.call(url, action)


@contextmanager
def opened(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file for reading, as a seekable binary stream."""
    url = resolve(path)
    system, inner = filesystem(url)
    with accessing(url), Path(url).open("rb") if is_local(url) else system.open(inner) as file:
        yield file


@contextmanager
def created(url: str) -> Iterator[IO[bytes]]:
    """Open a binary file for writing. It appears at `url` only if the block raises no error."""
    _check_not_fenced(url)
    with accessing(url):
        if not is_local(url):
            system, inner = filesystem(url)
            with system.open(inner, "wb", autocommit=False) as file:
                try:
                    yield file
                except BaseException:
                    file.discard()
                    file.closed = True
                    raise
            file.commit()
            return
        target = Path(url)
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def remove_partial_files(folder: str) -> None:
    """Remove the unfinished files that killed writers left in a local folder."""
    for path in Path(folder).glob(f".{'[0-9a-f]' * 32}.partial"):
        with suppress(OSError):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def read_bytes(url: str) -> bytes:
    """Return a file's content."""
    system, inner = filesystem(url)
    return retried(url, lambda: system.cat_file(inner))


def write_bytes(url: str, content: bytes) -> None:
    """Create or replace a file."""
    _check_not_fenced(url)
    if url.startswith(_S3):  # in one request, which can be repeated and leaves no parts behind
        system, inner = filesystem(url)
        with accessing(url):
            system.pipe_file(inner, content)
        return
    with created(url) as file:
        file.write(content)


def read_json(url: str) -> dict[str, Any]:
    """Return the JSON object in one of hpcfwi's files, or raise `InputError` if it is damaged."""
    try:
        content = json.loads(read_bytes(url))
    except (json.JSONDecodeError, UnicodeDecodeError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{url}: is damaged, or was not written by hpcfwi. Restore or remove it.")
    return content


def write_json(url: str, content: dict[str, Any] | list[Any]) -> None:
    """Create or replace a JSON file."""
    write_bytes(url, json.dumps(content, indent=2).encode() + b"\n")


def write_array(url: str, array: "Array") -> None:
    """Create or replace a `.npy` file."""
    import numpy as np

    buffer = io.BytesIO()
    np.save(buffer, array)
    write_bytes(url, buffer.getvalue())


def exists(url: str) -> bool:
    """Return whether there is a file or a folder at `url`."""
    system, inner = filesystem(url)
    with accessing(url):
        return system.exists(inner)


def is_file(url: str) -> bool:
    """Return whether there is a file at `url`."""
    system, inner = filesystem(url)
    with accessing(url):
        return bool(system.isfile(inner))


def names_in(url: str) -> list[str]:
    """Return the sorted names in a folder, or an empty list if it does not exist."""
    system, inner = filesystem(url)
    with accessing(url):
        try:
            return sorted(p.rstrip("/").rpartition("/")[2] for p in system.ls(inner, detail=False))
        except FileNotFoundError:
            return []


def matching(pattern: str) -> list[str]:
    """Return the URLs that match a pattern with `*`, `?` or `[]`."""
    system, inner = filesystem(pattern)
    with accessing(pattern):
        found = system.glob(inner)
    return found if is_local(pattern) else [system.unstrip_protocol(each) for each in found]


def remove(url: str) -> None:
    """Remove one file."""
    _check_not_fenced(url)
    system, inner = filesystem(url)
    with accessing(url):
        system.rm_file(inner)


def remove_folder(url: str) -> None:
    """Remove a folder with all that it holds, if it exists."""
    _check_not_fenced(url)
    system, inner = filesystem(url)
    with accessing(url), suppress(FileNotFoundError):
        for path in system.find(inner):  # `rm` would take brackets and stars for a pattern
            system.rm_file(path)
        if is_local(url) and Path(inner).is_dir():
            shutil.rmtree(inner)


def _check_not_fenced(url: str) -> None:
    for folder, reason in FENCED.copy().items():
        if f"{url}/".startswith(f"{folder}/"):
            raise RunError(reason)
