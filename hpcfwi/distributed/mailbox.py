"""An actor between the driver and the training workers. It stays light by not importing torch."""

from hpcfwi.training.status import Status


class Mailbox:
    """Carries progress and errors to the driver, and its wish to stop to the workers."""

    def __init__(self) -> None:
        self.latest: Status | None = None
        self.error: Exception | None = None
        self.stop = False
        self.starts = 0

    def begin(self, rank: int) -> bool:
        self.starts += rank == 0
        return self.stop

    def post(self, progress: Status) -> bool:
        self.latest = progress
        return self.stop

    def fail(self, error: Exception) -> None:
        self.error, self.stop = self.error or error, True

    def collect(self, stop: bool) -> tuple[Status | None, Exception | None, int]:
        self.stop |= stop
        latest, self.latest = self.latest, None
        return latest, self.error, self.starts
