"""Tell a webhook when health changes, another asset has a fault, or a tank runs low."""

import logging
import threading
from collections.abc import Sequence

from mgcontroller.config.schema import Config
from mgcontroller.control.status import Status, read_status
from mgcontroller.daemon.notes import Note
from mgcontroller.errors import ControllerError
from mgcontroller.settings.secret import Secret
from mgcontroller.store.database import Database
from mgcontroller.timeline import format_utc

log = logging.getLogger(__name__)


class Alerts:
    """A change counts as told only once it is delivered, so a failed call is made again at the next report."""

    def __init__(self, note: Note) -> None:
        self._note = note
        self._told = (note.read() or b"healthy").decode(errors="replace")
        self._sender: threading.Thread | None = None

    def report(self, config: Config, db: Database | None, now: int, problems: Sequence[str | None]) -> None:
        """Never waits for the webhook. `problems` are those that the database may not know of."""
        url = config.alerts.webhook_url
        if url is None or (self._sender and self._sender.is_alive()):
            return
        try:
            status = read_status(config, db, now) if db else Status(now, alive=False)
        except ControllerError as error:
            status = Status(now, alive=True).with_problems([*problems, str(error)])
        status = status.with_problems(problems)
        if _news(status) != self._told:
            arguments = url, config.alerts.timeout_seconds, status
            self._sender = threading.Thread(target=self._send, args=arguments, daemon=True)
            self._sender.start()

    def finish(self, config: Config) -> None:
        """Give a call in progress its time before the process ends."""
        if self._sender:
            self._sender.join(config.alerts.timeout_seconds + 1)

    def _send(self, url: Secret, timeout_seconds: int, status: Status) -> None:
        import requests

        body = {
            "health": status.health,
            "previous": self._told.partition("\n")[0],
            "at": format_utc(status.now),
            "problems": status.problems,
            "text": "; ".join([f"mgctl is {status.health}", *status.problems]),
        }
        try:
            with requests.post(
                url.reveal(), json=body, timeout=timeout_seconds, allow_redirects=False, stream=True
            ) as reply:
                if reply.status_code >= 300:
                    raise ControllerError(f"it answered HTTP {reply.status_code}")
        except Exception as error:
            # The library's messages quote the URL.
            cause = str(error) if isinstance(error, ControllerError) else type(error).__name__
            log.warning("the webhook was not told that health is %s: %s", status.health, cause)
            return
        self._told = _news(status)
        self._note.write(self._told.encode())


def _news(status: Status) -> str:
    faulty = sorted({one.asset for one in status.overrides if one.is_fault})
    low = [one.asset for one in status.tanks if one.is_low]
    # A tank is low for days, which must not hide whatever else goes wrong meanwhile.
    more = ["and more"] if low and len(status.problems) > len(low) else []
    return "\n".join([status.health, *faulty, *low, *more])
