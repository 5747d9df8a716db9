"""An actor between the driver and the training workers. It stays light by not importing torch."""

from hpcfwi.training.status import Status


class Mailbox:
    """Carries progress and errors to the driver, and its wish to stop to the workers."""

    def __init__(self) -> None:
        self.latest: Status | None = None
        self.error: Exception | None = None
        self.stop = False

    def post(self, progress: Status | None) -> bool:
        self.latest = progress or self.latest
        return self.stop

    def fail(self, error: Exception) -> None:
        self.error, self.stop = self.error or error, True

    def collect(self, stop: bool) -> tuple[Status | None, Exception | None]:
        self.stop |= stop
        latest, self.latest = self.latest, None
        return latest, self.error
