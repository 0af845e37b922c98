"""How a run reports its progress."""

from collections.abc import Callable, Sequence
from statistics import median

from scopefl.config import Config
from scopefl.runfolder.records import RoundRow

Notify = Callable[[str], None]


class Observer:
    """Hears of each step, and says nothing. Displays override what they show."""

    def note(self, message: str) -> None:
        """Something that the user should know, such as a download or a cost."""

    def started(self, config: Config, finished: int) -> None:
        """The rounds begin, after ``finished`` earlier ones."""

    def round_finished(self, row: RoundRow) -> None:
        """A round is safely on disk."""


def pace(seconds: Sequence[float]) -> float:
    """Return a typical round's time. The first round also waits for the workers to start."""
    return median(seconds[1:] or seconds)
