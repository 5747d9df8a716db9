"""The errors and warnings that users meet."""

import warnings


class InputError(ValueError):
    """The input is bad. The message names the file or key, the cause and the remedy."""


class DamagedStoreError(InputError):
    """Part of a store is missing or fails its checksum."""


class RunError(RuntimeError):
    """A valid job could not be finished. The last checkpoint is intact."""


class Stopped(Exception):
    """A signal asked the run to stop. The same job resumes it."""


class AccuracyWarning(UserWarning):
    """The job runs, but its result is less accurate than it may look."""


def warn_of(subject: str, message: str) -> None:
    """Issue an `AccuracyWarning` about a file or a key. `message` lacks its full stop."""
    warnings.warn(f"{subject}: {message}.", AccuracyWarning, stacklevel=3)
