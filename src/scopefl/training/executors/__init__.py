"""Executors, which decide where jobs run. Each builds one worker for each of its processes.

Nothing here imports torch, so new processes take their data at once and load torch side by side.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar, TypeVarTuple

from scopefl.methods.logs import Entry, collect, collecting
from scopefl.system.messages import note

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")

Job = tuple[Any, ...]
"""A function's arguments after the worker."""
Finished = tuple[Any, list[str], list[Entry]]
"""A job's result, its messages for the user, and what its methods logged."""


def run_job(worker: Any, function: Callable[..., Any], job: Job) -> Finished:
    """Run ``function(worker, *job)`` in this process."""
    with collecting([]) as entries:
        result, messages = worker.run(function, *job)
    return result, messages, entries


class Executor(ABC):
    """Runs jobs on workers, and passes each of their messages on to the user once."""

    def __init__(self) -> None:
        self._noted: set[str] = set()

    def starmap(
        self, function: Callable[[Any, *_Arguments], _Result], jobs: Iterable[tuple[*_Arguments]]
    ) -> Iterator[_Result]:
        """Yield ``function(worker, *job)`` for each job, in the order of the jobs."""
        for result, messages, entries in self._run(function, jobs):
            collect(entries)
            self.note_once(messages)
            yield result

    def note_once(self, messages: Iterable[str]) -> None:
        """Show those of the messages that this run has not shown yet."""
        for message in messages:
            if message not in self._noted:
                self._noted.add(message)
                note(message)

    @abstractmethod
    def _run(self, function: Callable[..., Any], jobs: Iterable[Job]) -> Iterable[Finished]:
        """Yield what ``run_job`` returns for each job, in order."""


def results_in_order(
    submit: Callable[[Job], Any], jobs: Iterable[Job], workers: int
) -> Iterator[Finished]:
    """Submit jobs, and yield their futures' results in order, with just enough under way.

    The order fixes how sums round. The limit keeps the workers busy, and bounds the results that
    wait in memory.
    """
    futures: deque[Any] = deque()
    for job in jobs:
        futures.append(submit(job))
        if len(futures) > 2 * workers:
            yield futures.popleft().result()
    while futures:
        yield futures.popleft().result()
