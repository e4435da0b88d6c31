"""From a file's bytes to rows of text."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import islice

from mgcontroller.limits import WORKBOOK_BYTES, LimitExceeded
from mgcontroller.series.files.faults import FileFault
from mgcontroller.series.files.patterns import is_numeric_stamp, is_stamp

SAMPLE_ROWS = 300
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DELIMITERS = ";\t|, "


@dataclass(frozen=True)
class Grid:
    """A text file or one sheet. Row `n` of the file is `rows[n - 1]`."""

    rows: list[tuple[str, ...]]
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None


def read_grids(content: bytes, encoding: str | None) -> list[Grid]:
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileFault("this is an old .xls or a password-protected workbook; save it as .xlsx or CSV")
    encoding = encoding or _detect_encoding(content)
    try:
        text = content.decode(encoding).replace("\ufeff", "").rstrip("\0\x1a")
    except UnicodeError:
        raise FileFault(f"the text is not {encoding}; set `encoding`") from None
    if "\0" in text:
        raise FileFault("this is neither CSV text nor an .xlsx workbook")
    if not text.strip():
        raise FileFault("the file is empty")
    lines = io.StringIO(text, newline=None).readlines()
    try:
        delimiter = max(_DELIMITERS, key=lambda candidate: _stamped_rows(lines, candidate))
        return [Grid(_split(lines, delimiter), encoding, delimiter)]
    except csv.Error as error:
        raise FileFault(f"not readable as CSV ({error}); look for a quote that is never closed") from None


def _detect_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    for encoding in ("utf-8", "cp1252"):
        try:
            content.decode(encoding)
        except UnicodeError:
            continue
        return encoding
    return "latin-1"


def _stamped_rows(lines: list[str], delimiter: str) -> tuple[bool, int]:
    """Score a delimiter by the rows in which it sets a time apart. Spaces come last, as times hold them too."""
    rows = islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), SAMPLE_ROWS)
    count = sum(
        len(row) > 1
        and (delimiter != " " or not re.search(r"[;\t|]|\d,.*,|:\d\d\S*,", " ".join(row)))
        and any(is_stamp(cell.strip()) or is_numeric_stamp(cell.strip()) for cell in row)
        for row in rows
    )
    return count > 0 and delimiter != " ", count


def _split(lines: list[str], delimiter: str) -> list[tuple[str, ...]]:
    rows = list(map(tuple, csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
    if len(rows) == len(lines):
        return rows
    # Some quoted cells hold line breaks. Blank rows keep the numbering equal to an editor's.
    numbered: list[tuple[str, ...]] = []
    for row in rows:
        later_lines = [line for cell in row for line in cell.split("\n")[1:]]
        if any(delimiter in line and any(map(is_stamp, line.split(delimiter))) for line in later_lines):
            raise FileFault("a quote opens here and is not closed", len(numbered) + 1)
        numbered += [row] + [()] * len(later_lines)
    return numbered


def _read_workbook(content: bytes) -> list[Grid]:
    import openpyxl

    try:
        # The stated sizes can be trusted, since zipfile never unpacks more than them.
        WORKBOOK_BYTES.check(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()))
        with warnings.catch_warnings(action="ignore"):
            grids = []
            for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # many exporters declare a wrong size
                grids.append(Grid([tuple(map(_cell_text, row)) for row in sheet.values], sheet=sheet.title))
            return grids
    except LimitExceeded:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise FileFault(f"not a readable .xlsx workbook ({error}); save it as .xlsx or CSV") from None


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # With an exponent, the point cannot be taken for a thousands separator.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)
