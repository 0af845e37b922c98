"""Where jobs run. An executor builds one worker object per process, and calls methods on it.

Nothing here imports torch, so new processes take their data at once and load torch side by side.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


class Executor(Protocol):
    def map(self, method: Callable[[Any, Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """Yield ``method(worker, job)`` for each job, in the order of the jobs."""


def in_order(submit: Callable[[Job], Any], jobs: Iterable[Job], workers: int) -> Iterator[Any]:
    """Yield futures' results in order, with just enough under way to keep the workers busy.

    The order fixes how sums round, and the limit bounds the results that wait in memory.
    """
    pending: deque[Any] = deque()
    for job in jobs:
        pending.append(submit(job))
        if len(pending) > 2 * workers:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
