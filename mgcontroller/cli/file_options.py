"""Options that write a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from mgcontroller.cli.options import file_option
from mgcontroller.cli.session import Session
from mgcontroller.drafts import drafting, probe
from mgcontroller.errors import InputError

html_option = file_option("--html", "html_path", help="Write a self-contained report.")
xlsx_option = file_option("--xlsx", "xlsx_path", help="Write the flows as a workbook.")


def check_targets(session: Session, **paths: Path | None) -> None:
    """Refuse a bad path before a long run, and without emptying an earlier result. The keys name the options."""
    series_files = (file for series in session.config.series.values() for file in series.files)
    inputs: list[Path | str] = [*series_files, session.config_path, session.database_location]
    taken = {os.path.realpath(file): "mgctl reads that file" for file in inputs}
    for option, path in paths.items():
        if path is None:
            continue
        if reason := taken.get(os.path.realpath(path)):
            raise InputError(f"--{option} {path}: {reason}; choose another")
        taken[os.path.realpath(path)] = f"--{option} writes that file"
        try:
            probe(path)
        except OSError as error:
            raise InputError(f"--{option} {path}: {error.strerror}") from None


@contextmanager
def exporting(path: Path) -> Iterator[Path]:
    """Give a draft to write to, and say on standard error how it went."""
    try:
        with drafting(path) as draft:
            yield draft
    except OSError as error:
        raise click.ClickException(f"{path} was not written: {error.strerror}") from None
    click.echo(f"Wrote {path}", err=True)


def export_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with exporting(path) as draft:
        draft.write_text(text, encoding=encoding)
