"""What `backtest`, `size` and `assess` share: their options, and a line of progress."""

import sys
import threading
import time
from typing import Self

import click

from mgcontroller.cli.output import format_count
from mgcontroller.cli.session import Session
from mgcontroller.dispatch.settings import SolverName
from mgcontroller.studies.backtest import Study, prepare
from mgcontroller.studies.span import with_step
from mgcontroller.timeline import Timeline
from mgcontroller.wording import format_age

_TERMINAL_SECONDS = 0.2
_LOG_SECONDS = 30.0

from_option = click.option(
    "--from", "start_text", metavar="TIME", help="The first step's start. Default: the data's first whole day."
)
to_option = click.option("--to", "end_text", metavar="TIME", help="The end, exclusive. Default: after its last.")
step_option = click.option(
    "--step", "step_text", metavar="DURATION", help="Instead of the configured one. Longer is quicker, but hides peaks."
)


def describe_span(timeline: Timeline) -> str:
    return f"{timeline.label(0)} to {timeline.label(timeline.count)}, {format_count(timeline.count, 'step')}"


def open_study(
    session: Session, start_text: str | None, end_text: str | None, step_text: str | None, solver: SolverName | None
) -> Study:
    """The texts are those of the three options above, which a command passes on as its `span`."""
    start, end = session.span(start_text, end_text)
    return prepare(with_step(session.config, step_text), session.database_location, start, end, solver)


class ProgressLine:
    """On standard error: one line that is rewritten on a terminal, and otherwise a line now and then.

    A thread writes it, so that it also moves during one long solve.
    """

    def __init__(self) -> None:
        self._is_terminal, self._has_ended = sys.stderr.isatty(), threading.Event()
        self._writer = threading.Thread(target=self._write, name="progress", daemon=True)
        self._began: dict[str, float] = {}
        self._latest: tuple[str, int, int] | None = None

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        self._writer.join()
        self._clear()

    def show(self, stage: str, done: int = 0, total: int = 0) -> None:
        """`done` and `total` count steps, where that is possible."""
        if not done or stage not in self._began:
            self._began[stage] = time.monotonic()
        self._latest = stage, done, total

    def text(self) -> str:
        if self._latest is None:
            return ""
        stage, done, total = self._latest
        seconds = time.monotonic() - self._began[stage]
        if not 0 < done < total:
            return f"{stage}: {format_age(seconds)} so far"
        return f"{stage}: {done:,} of {total:,} steps, about {format_age(seconds / done * (total - done))} left"

    def _write(self) -> None:
        while not self._has_ended.wait(_TERMINAL_SECONDS if self._is_terminal else _LOG_SECONDS):
            if text := self.text():
                self._clear()
                click.echo(text, err=True, nl=not self._is_terminal)

    def _clear(self) -> None:
        if self._is_terminal:
            click.echo("\r\x1b[K", err=True, nl=False)
