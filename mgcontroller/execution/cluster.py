"""A Dask cluster. Any call to it can hang, so each is made in a thread that nobody has to wait for."""

import time
import uuid
import weakref
from concurrent.futures import Future
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from mgcontroller.errors import InputError
from mgcontroller.execution.base import Progress, Result, Task, WorkerError, in_thread, outcome_of, quietly, result_of

_CONNECT_SECONDS = 3
_POLL_SECONDS = 2
_PROGRESS_SECONDS = 0.2


class DaskCluster:
    def __init__(self, address: str) -> None:
        if find_spec("distributed") is None:
            raise InputError('execution.scheduler needs Dask: pip install "mgcontroller[dask]"')
        self.name, self._address = f"the Dask cluster at {address}", address
        # Empty, or the one connection, which may still be on its way.
        self._connections: list[Future[Any]] = []
        weakref.finalize(self, _disconnect, self._connections).atexit = False

    def slots(self, seconds: float) -> int:
        connection = self._connection()
        try:
            count = sum(in_thread(lambda: connection.result().nthreads()).result(seconds).values())
        except Exception:
            # A connection that is only slow may serve the next cycle.
            if connection.done():
                self.close()
            raise WorkerError("its scheduler does not answer") from None
        if not count:
            raise WorkerError("it has no workers")
        return count

    def submit(self, task: Task[Result], progress: Progress) -> Future[Result]:
        connection = self._connection()
        return in_thread(lambda: _run(connection, task, progress))

    def close(self) -> None:
        _disconnect(self._connections)

    def _connection(self) -> Future[Any]:
        if not self._connections:
            address = self._address
            self._connections.append(in_thread(lambda: _connect(address)))
        return self._connections[0]


def _connect(address: str) -> Any:
    from distributed import Client

    return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)


def _disconnect(connections: list[Future[Any]]) -> None:
    """The scheduler drops the tasks of a client that has left."""
    if connections:
        connection = connections.pop()
        in_thread(lambda: connection.result().close())


def _run(connection: Future[Any], task: Task[Result], progress: Progress) -> Result:
    key = f"mgctl-{uuid.uuid4().hex}"
    try:
        client = connection.result()
        # The scheduler keeps each topic for good, so a task that nobody watches gets none.
        topic = None if progress is quietly else key
        if topic:
            client.subscribe_topic(topic, lambda event: progress(event[1]))
        future = client.submit(_on_worker, _Opaque(task), topic, key=key)
        outcome = None
        while outcome is None:
            with suppress(TimeoutError):
                outcome = future.result(_POLL_SECONDS)
            if outcome is None and not client.nthreads():
                raise WorkerError("it has no workers left")
    except WorkerError:
        raise
    except BaseException as error:
        raise WorkerError(f"it lost a task ({type(error).__name__})") from None
    return result_of(*outcome)


class _Opaque:
    """Keeps Dask from searching a task's arguments for tasks of its own."""

    def __init__(self, task: Task[Any]) -> None:
        self.task = task


def _on_worker(wrapped: _Opaque, topic: str | None) -> tuple[str, Any]:
    from distributed import get_worker

    told_at = 0.0

    def tell(done: int) -> None:
        nonlocal told_at
        if topic and time.monotonic() - told_at >= _PROGRESS_SECONDS:
            told_at = time.monotonic()
            get_worker().log_event(topic, done)

    return outcome_of(wrapped.task, tell)
