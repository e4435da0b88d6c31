"""CSV that a spreadsheet opens as data."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO


def guard_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Numbers pass unchanged."""
    if isinstance(value, str) and (value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))):
        return f"'{value}"
    return value


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a header and rows. None becomes an empty cell."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(guard_cell, header))
    writer.writerows(map(guard_cell, row) for row in rows)
