"""Worker processes on this machine.

The usual process pools import the caller's main script again or hold named semaphores, and lose every task when one
worker dies. Fresh interpreters on pipes do none of that.
"""

import os
import pickle
import subprocess
import sys
import threading
import weakref
from concurrent.futures import Future
from contextlib import suppress

from mgcontroller.execution.base import Progress, Result, Task, WorkerError, in_thread, result_of

Worker = subprocess.Popen[bytes]


class LocalProcesses:
    name = "local workers"

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, threading.Lock()
        self._workers: list[Worker] = []
        self._idle: list[Worker] = []
        weakref.finalize(self, _stop, self._workers)

    def slots(self, seconds: float) -> int:
        return self._count

    def submit(self, task: Task[Result], progress: Progress) -> Future[Result]:
        try:
            worker = self._take()
        except OSError as error:
            failed: Future[Result] = Future()
            failed.set_exception(WorkerError(f"a worker could not be started: {error.strerror}"))
            return failed
        return in_thread(lambda: self._run(worker, task, progress))

    def close(self) -> None:
        with self._lock:
            _stop(self._workers)
            self._idle.clear()

    def _take(self) -> Worker:
        with self._lock:
            self._workers[:] = [worker for worker in self._workers if worker.poll() is None]
            self._idle = [worker for worker in self._idle if worker in self._workers]
            if self._idle:
                return self._idle.pop()
            self._workers.append(_start())
            return self._workers[-1]

    def _run(self, worker: Worker, task: Task[Result], progress: Progress) -> Result:
        assert worker.stdin and worker.stdout
        try:
            # Pickled twice, so that the worker's listening thread never imports or runs anything.
            pickle.dump(pickle.dumps(task, pickle.HIGHEST_PROTOCOL), worker.stdin)
            worker.stdin.flush()
            while (message := pickle.load(worker.stdout))[0] == "progress":
                progress(message[1])
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            _stop([worker])
            raise WorkerError(f"a worker ended (exit {worker.returncode})") from None
        with self._lock:
            self._idle.append(worker)
        return result_of(*message)


def _start() -> Worker:
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "mgcontroller.execution.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | threads | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        # Ctrl-C lets the cycle finish, so it must not reach the workers.
        start_new_session=True,
    )


def _stop(workers: list[Worker]) -> None:
    while workers:
        worker = workers.pop()
        worker.kill()
        with suppress(subprocess.TimeoutExpired):
            worker.wait(1)
            for pipe in filter(None, (worker.stdin, worker.stdout)):
                with suppress(OSError):
                    pipe.close()
