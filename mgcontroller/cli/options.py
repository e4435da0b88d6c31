"""Options that several commands have."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import get_args

import click

from mgcontroller.dispatch.settings import SolverName

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def stacked(*options: Decorator) -> Decorator:
    """Return one decorator that gives a command these options, in this order."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


file_option = partial(click.option, type=click.Path(path_type=Path, readable=False), metavar="FILE")
solver_option = click.option("--solver", type=click.Choice(get_args(SolverName)), help="Instead of the configured one.")
span_options = stacked(
    click.option("--from", "start_text", metavar="TIME", help="The first step's start."),
    click.option("--to", "end_text", metavar="TIME", help="The end, exclusive."),
)
