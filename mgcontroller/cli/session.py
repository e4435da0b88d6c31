"""What the commands share: the configuration, the database and the reading of times."""

import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mgcontroller.errors import InputError

if TYPE_CHECKING:
    from mgcontroller.config.schema import Config
    from mgcontroller.daemon.reload import LiveConfig
    from mgcontroller.store.database import Database


@dataclass
class Session:
    """Reaches a command through `@click.pass_obj`. Nothing is read or imported until it is asked for."""

    config_path: Path
    database_override: str | None = None

    @cached_property
    def config(self) -> "Config":
        from mgcontroller.config.load import load_config

        return load_config(self.config_path)

    def use_last_good_config(self) -> "LiveConfig":
        """For commands that must work while the file is broken: `config` becomes the one in force."""
        from mgcontroller.daemon.reload import LiveConfig

        live = LiveConfig(self.config_path, self.database_override)
        self.config = live.config
        return live

    @property
    def database_location(self) -> str:
        return self.database_override or self.config.database_location

    def open_database(self, create: bool = True) -> "Database":
        """A command that only reads passes `create=False`, which makes a missing database an InputError."""
        from mgcontroller.store.database import Database

        return Database(self.database_location, create=create)

    def open_for_listing(self) -> "Database":
        """Before the first run there is no database, and a list is then empty rather than an error."""
        from mgcontroller.store.database import Database

        if Database.exists(self.database_location):
            return self.open_database(create=False)
        click.echo("There is no database yet; `mgctl run` makes it.", err=True)
        return Database("sqlite://")

    def instant(self, text: str | None) -> int:
        """Read a typed time, which without an offset is local. None is now."""
        from mgcontroller.timeline import parse_instant

        if text is None:
            return int(time.time())
        try:
            return parse_instant(text, self.config.timezone)
        except ValueError as error:
            raise InputError(str(error)) from None

    def span(self, start_text: str | None, end_text: str | None) -> tuple[int | None, int | None]:
        """Read --from and --to. An end that was not given stays None."""
        start, end = (None if text is None else self.instant(text) for text in (start_text, end_text))
        if start is not None and end is not None and end <= start:
            raise InputError(f"--to ({end_text}) must be later than --from ({start_text}); --to is exclusive")
        return start, end
