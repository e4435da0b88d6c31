"""A local worker: pickled tasks on standard input, and their progress and outcomes on standard output."""

import os
import pickle
import queue
import sys
import threading
from typing import Any

from mgcontroller.execution.base import outcome_of


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    # Whatever a library prints must not get among the answers.
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        # The pipe closes however the controller ends, and that ends this process even in the middle of a task.
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    def send(message: tuple[str, Any]) -> None:
        try:
            answers.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
            answers.flush()
        except OSError:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            send(outcome_of(pickle.loads(tasks.get()), lambda done: send(("progress", done))))
    finally:
        os._exit(1)


if __name__ == "__main__":
    main()
