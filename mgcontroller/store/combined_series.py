"""The configured files, read when first needed, over the values in the database."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mgcontroller.config.schema import Config
from mgcontroller.sources.coverage import Span
from mgcontroller.sources.derived import DerivedSeries
from mgcontroller.sources.held import HeldSeries
from mgcontroller.sources.intervals import Intervals
from mgcontroller.timeline import Floats, Timeline

if TYPE_CHECKING:
    from mgcontroller.store.database import Database

# Files are resampled in blocks that are kept, since a backtest reads nearly the same weeks at every step.
_BLOCK_STEPS = 4096


class CombinedSeries(DerivedSeries):
    """A SeriesSource. Each file is read once, so open a new one to see changes."""

    def __init__(self, config: Config, db: "Database | None") -> None:
        self._files = _FilesOverStored(config, db)
        self.notes = self._files.notes
        super().__init__(config.series, self._files)

    @property
    def warnings(self) -> list[str]:
        """What the owner should know of the files that were read so far."""
        return [f'series "{name}": {note}' for name, notes in self.notes.items() for note in notes]


class _FilesOverStored:
    def __init__(self, config: Config, db: "Database | None") -> None:
        self._config = config
        self._files: dict[str, Intervals] = {}
        self._blocks: dict[tuple[str, int, int], Floats] = {}
        self._stored = None
        self.notes: dict[str, list[str]] = {}
        if db is not None:
            from mgcontroller.store.series import StoredSeries

            self._stored = StoredSeries(db)

    def read(self, name: str, timeline: Timeline) -> Floats:
        skipped = timeline.start // timeline.step_seconds % _BLOCK_STEPS
        firsts = range(-skipped, max(timeline.count, 1), _BLOCK_STEPS)
        blocks = [self._block(name, timeline, first) for first in firsts]
        values = np.concatenate(blocks)[skipped : skipped + timeline.count]
        if self._stored is not None and len(gaps := np.flatnonzero(np.isnan(values))):
            around_gaps = timeline.window(int(gaps[0]), int(gaps[-1] - gaps[0]) + 1)
            values[gaps] = self._stored.read(name, around_gaps)[gaps - gaps[0]]
        return values

    def coverage(self, name: str) -> Span | None:
        edges = list(self._file_values(name).span or ())
        if self._stored is not None:
            edges += self._stored.coverage(name) or ()
        return (min(edges), max(edges)) if edges else None

    def _block(self, name: str, timeline: Timeline, first: int) -> Floats:
        start = timeline.start + first * timeline.step_seconds
        key = name, start, timeline.step_seconds
        if key not in self._blocks:
            block = replace(timeline, start=start, count=_BLOCK_STEPS)
            self._blocks[key] = self._file_values(name).on(block, self._config.network.limit_signs.get(name, 0))
        return self._blocks[key]

    def _file_values(self, name: str) -> Intervals:
        settings = self._config.series[name]
        if isinstance(settings, HeldSeries):
            return settings.intervals
        if name not in self._files and settings.files:
            from mgcontroller.sources.files import read_series

            self._files[name] = read_series(settings, self._config.timezone, self.notes.setdefault(name, []))
        return self._files.get(name, Intervals.empty())


def open_series(config: Config, db: "Database | None") -> CombinedSeries:
    """Return a SeriesSource that writes nothing. Reading a series whose file is broken raises InputError."""
    return CombinedSeries(config, db)
