"""How a run reports its progress."""

from scopefl.config import Config
from scopefl.runfolder.records import RoundRow
from scopefl.system import messages


class Observer:
    """Is told of a run's progress, and does nothing with it. A display overrides what it shows."""

    def note(self, message: str) -> None:
        messages.note(message)

    def started(self, config: Config, finished: int) -> None:
        """Called when the rounds begin, after ``finished`` earlier ones."""

    def round_finished(self, row: RoundRow) -> None:
        """Called when a round is safely on disk."""
