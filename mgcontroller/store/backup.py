"""A consistent copy of an SQLite database, which may be in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from mgcontroller.errors import ControllerError, InputError

_SIDE_FILES = ("-wal", "-shm", "-journal")


def back_up(source: Path, target: Path, *, overwrite: bool = False) -> None:
    """`target` appears whole or not at all, as one file. Writers are not held up."""
    own_files = [Path(f"{source.resolve()}{suffix}") for suffix in ("", *_SIDE_FILES)]
    if target.resolve() in own_files:
        raise InputError(f"{target}: this is the database itself; name another file")
    if not target.parent.is_dir():
        raise InputError(f"{target}: its folder does not exist")
    if os.path.lexists(target) and not overwrite:
        raise _exists(target)
    # SQLite would apply the old file's journal to the new one.
    if leftover := next((suffix for suffix in _SIDE_FILES if Path(f"{target}{suffix}").exists()), None):
        raise InputError(f"{target}: a database of this name is in use ({target.name}{leftover} exists)")
    try:
        with tempfile.TemporaryDirectory(prefix=".mgctl-backup-", dir=target.parent) as folder:
            partial = Path(folder) / "partial"
            with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(partial)) as copy:
                # In one step, from one snapshot; in several, each write would start it again.
                original.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            partial.chmod(source.stat().st_mode & 0o777)
            _publish(partial, target, overwrite)
    except OSError as error:
        raise ControllerError(f"{target}: the backup was not written: {error.strerror}") from None
    except sqlite3.Error as error:
        kind = InputError if error.sqlite_errorname == "SQLITE_NOTADB" else ControllerError
        raise kind(f"{source}: no backup was written to {target}: {error}") from None


def unused_name(folder: Path, stem: str) -> Path:
    path, number = folder / f"{stem}.backup", 1
    while os.path.lexists(path):
        number += 1
        path = folder / f"{stem}.{number}.backup"
    return path


def _publish(partial: Path, target: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            # Unlike a rename, a link fails if the name was taken meanwhile.
            os.link(partial, target)
            return
        except OSError:
            # Otherwise this file system has no links, like a memory stick's.
            if os.path.lexists(target):
                raise _exists(target) from None
    partial.replace(target)


def _exists(target: Path) -> InputError:
    return InputError(f"{target}: it exists already; name another file, or pass --force to replace it")
