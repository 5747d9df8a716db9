"""An actor between the driver and the training workers. It stays light by not importing torch."""


class Mailbox:
    """Carries progress and errors to the driver, and its wish to stop to the workers."""

    def __init__(self) -> None:
        self.latest: tuple[int, str] | None = None
        self.error: Exception | None = None
        self.stop = False

    def post(self, progress: tuple[int, str] | None) -> bool:
        self.latest = progress or self.latest
        return self.stop

    def fail(self, error: Exception) -> None:
        self.error, self.stop = self.error or error, True

    def collect(self, stop: bool) -> tuple[tuple[int, str] | None, Exception | None]:
        self.stop |= stop
        latest, self.latest = self.latest, None
        return latest, self.error
