"""What a search and the Ray Tune that runs its trials say to each other. This imports no Ray."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, Protocol

from hpcfwi.distributed.compute import Placement


class Point(NamedTuple):
    """A trial's score on the way. Lower is better."""

    progress: float  # the share of the run that is done
    score: float
    in_last_stage: float  # the share of its last stage that is done, and 0 before that


class Outcome(NamedTuple):
    status: Literal["done", "stopped", "failed"]
    seconds: float = 0.0
    score: float | None = None
    error: str | None = None


Tell = Callable[[Point], bool]  # a true result asks the trial to save its work and raise `Stopped`
Work = Callable[[Tell], float]  # runs or resumes one trial, and returns its final score


class Slots(NamedTuple):
    """How many trials run side by side, and on what."""

    at_once: int
    trial: Placement
    ray_train: bool  # which reserves a trial's workers itself


class Halving(NamedTuple):
    """A trial goes on from a rung if it is among the best one in `factor` that got there."""

    rungs: int
    factor: int


class Search(Protocol):
    def remaining(self) -> int:
        """How often `begin` may be called."""

    def begin(self) -> tuple[int, Work]:
        """The next trial, with its number."""

    def judged(self) -> Iterable[tuple[int, int, float]]:
        """The trial, rung and score of each comparison so far."""

    def scored(self, number: int, point: Point) -> int | None:
        """Note a score, and return the rung at which it is to be compared, if any."""

    def prune(self, number: int) -> None: ...

    def end(self, number: int, outcome: Outcome) -> None: ...

    def tick(self) -> None:
        """It is called many times a second, and is the place to save and to show progress."""
