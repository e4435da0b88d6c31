"""`mgctl serve`."""

import logging
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import click
from click.core import ParameterSource

from mgcontroller.cli.run import listen_option
from mgcontroller.cli.session import Session
from mgcontroller.config.http import DEFAULT_LISTEN, OFF
from mgcontroller.config.load import parse_config
from mgcontroller.daemon.reload import LiveConfig
from mgcontroller.store.database import Database, MissingDatabaseError
from mgcontroller.web.server import serving

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0


class _WatchedConfig(LiveConfig):
    def remember(self) -> None:
        """Only the controller may say which settings have run."""


@click.command("serve")
@listen_option
@click.pass_context
def command(context: click.Context, listen: str | None) -> None:
    """Serve the page and the API's reads. It controls nothing and stores nothing.

    Use it beside `run --once`, or on a copy of a database. With no configuration file it assesses and simulates.
    """
    if listen == OFF:
        raise click.UsageError("serve needs an address to listen on")
    session: Session = context.obj
    is_named = context.find_root().get_parameter_source("config_path") is not ParameterSource.DEFAULT
    if is_named or session.config_path.exists():
        live = _WatchedConfig(session.config_path, session.database_override)
        session.config = live.config
        _serve(session, listen, session.database_location, live)
    else:
        click.echo(f"There is no {session.config_path} here, so only Assess and Simulator have anything to show.")
        session.config = parse_config({})
        _serve(session, listen, None, None)


def _serve(session: Session, listen: str | None, location: str | None, live: LiveConfig | None) -> None:
    """Until the controller has made its database, an empty one stands in for it."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    configured = session.config.http.listen
    listen = listen or (DEFAULT_LISTEN if configured in (None, OFF) else configured)

    def serve(database: str, until: Callable[[], bool]) -> None:
        with serving(lambda: session.config, database, None, listen, lambda: live.problem if live else None) as url:
            click.echo(f"Ctrl-C stops it. Open {url}")
            while not stop.wait(_LOOK_SECONDS) and not until():
                if live and live.has_changed():
                    live.reload()
                    session.config = live.config
                    if live.problem:
                        log.warning("%s", live.problem)

    def exists() -> bool:
        if location is None:
            return False
        try:
            Database(location, read_only=True).close()
        except MissingDatabaseError:
            return False
        return True

    if not exists():
        with TemporaryDirectory(prefix="mgctl-serve-") as folder:
            empty = str(Path(folder) / "empty.db")
            Database(empty).close()
            serve(empty, exists)
    if location and not stop.is_set():
        serve(location, lambda: False)
