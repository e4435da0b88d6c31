"""Take the configured files into the database when they have changed."""

import hashlib
import os
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

from mgcontroller.config.schema import Config
from mgcontroller.errors import InputError
from mgcontroller.store.database import Database
from mgcontroller.store.series import StoredSeries, read_fingerprints, write_fingerprint, write_series

# A table that has not changed for this long is taken to be whole, with a last line end or without.
_SETTLED_SECONDS = 30


def take_in_changed_files(config: Config, db: Database, now: int, *, has_run: bool = False) -> list[str]:
    """Store what changed, and return the reader's notes and a warning for each series that cannot be read.

    Raises InputError, and stores nothing, if no cycle `has_run` and every group of sites needs such a series of
    which no values are stored.
    """
    with db.reading() as connection:
        taken_in = read_fingerprints(connection)
    digest_file = cache(_digest_file)
    changed, unknown = [], set()
    warnings: list[str] = []
    for name, settings in config.series.items():
        # Taken before the files are read, so that a write in between shows as a change next time.
        if not settings.files or (fingerprint := _fingerprint(config, name, digest_file)) == taken_in.get(name):
            continue
        from mgcontroller.sources.files import read_series

        try:
            notes: list[str] = []
            unfinished = [path for path in settings.files if _is_being_written(path)]
            intervals = read_series(settings, config.timezone, notes, unfinished)
            notes += [f"{path.name}: its last line has no line end yet, so it waits" for path in unfinished]
            # Without a fingerprint it is read again at the next cycle.
            changed.append((name, "" if unfinished else fingerprint, intervals))
            warnings += [f'series "{name}": {note}' for note in notes]
        except InputError as error:
            is_stored = StoredSeries(db).coverage(name) is not None
            if not is_stored and name in config.network.series_names and not settings.fallback:
                unknown.add(name)
                if not has_run and all(unknown.intersection(group.series_names) for group in config.network.groups):
                    raise
            outcome = "its stored values stay in use" if is_stored else "it has no values"
            warnings.append(f'series "{name}" was not read, so {outcome}: {error}')
    if changed:
        with db.writing() as connection:
            for name, fingerprint, intervals in changed:
                write_series(connection, config, name, intervals, now)
                write_fingerprint(connection, name, fingerprint, now)
    return warnings


def _fingerprint(config: Config, name: str, digest_file: Callable[[Path], str]) -> str:
    """Cover all that decides the stored values. Content is used, as a copy can keep a file's size and time."""
    settings = config.series[name]
    # Keys that the first release lacks count only once they are set, so that an upgrade overwrites nothing.
    unset = [key for key in ("start", "duplicates") if getattr(settings, key) is None]
    left_out = ("files", "drivers", *settings.derived_keys, *unset)
    stated = sorted((key, str(value)) for key, value in settings if key not in left_out)
    if limit_sign := config.network.limit_signs.get(name):
        stated.append(("limit", str(limit_sign)))
    parts = stated, config.timezone.key, config.control.step_seconds, [digest_file(path) for path in settings.files]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _is_being_written(path: Path) -> bool:
    """A number that is cut short is still a number. Other formats than lines of text fail to parse when they are."""
    try:
        with path.open("rb") as file:
            is_new, opening = time.time() - os.fstat(file.fileno()).st_mtime < _SETTLED_SECONDS, file.read(4096)
            is_lines = (
                b"\n" in opening and b"\0" not in opening and opening.lstrip(b"\xef\xbb\xbf \r\n")[:1] not in b"[{<"
            )
            file.seek(-1, os.SEEK_END)
            return is_new and is_lines and file.read(1) not in b"\r\n"
    except OSError:
        return False  # the reader says why


def _digest_file(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "unreadable"  # the reader says why
