"""What every executor offers."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

from mgcontroller.errors import ControllerError

Result = TypeVar("Result")
# Told how far a task has come.
Progress = Callable[[int], None]
# It must pickle, and change nothing outside itself, since a lost task is run again.
Task = Callable[[Progress], Result]


class WorkerError(ControllerError):
    """The workers failed, and not the task."""


class Executor(Protocol):
    name: str

    def slots(self, seconds: float) -> int:
        """Return within `seconds` how many tasks can run at once. Raises WorkerError."""

    def submit(self, task: Task[Result], progress: Progress) -> Future[Result]:
        """Return at once. The future holds the task's result, its exception, or a WorkerError."""

    def close(self) -> None:
        """Give up all tasks without waiting for them. Using the executor again starts it afresh."""


def quietly(done: int) -> None:
    """Show no progress."""


def in_thread(work: Callable[[], Result]) -> Future[Result]:
    """Unlike a thread pool's, this thread does not keep the process from ending."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="executor", daemon=True).start()
    return future


def outcome_of(task: Task[Any], progress: Progress) -> tuple[str, Any]:
    """A task's exception travels as a value, so that it is never taken for a worker's failure."""
    try:
        return "result", task(progress)
    except Exception as error:
        return "error", error


def result_of(kind: str, value: Any) -> Any:
    if kind == "error":
        raise value
    return value
