"""A column of text, packed so that it takes about as much memory as it did on disk."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import chain, compress, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgcontroller.sources.files.faults import FileFault, quoted
from mgcontroller.sources.files.grid import SAMPLE_ROWS
from mgcontroller.timeline import Instants

Mask = NDArray[np.bool_]

_SAMPLED_BLOCKS = 10


class Cells:
    """The cells lie in blocks, each one string. The columns of a table have blocks of the same lengths."""

    def __init__(self, blocks: Iterable[Sequence[str]] = ()) -> None:
        self._blocks: list[str] = []
        self._edges = [0]
        for texts in blocks:
            self.extend(texts)

    def extend(self, texts: Sequence[str]) -> None:
        if len(texts):
            self._blocks.append("\0".join(texts))
            self._edges.append(self._edges[-1] + len(texts))

    def __len__(self) -> int:
        return self._edges[-1]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self.blocks())

    def __getitem__(self, place: int | np.integer) -> str:
        block = bisect_right(self._edges, int(place)) - 1
        return self._blocks[block].split("\0")[int(place) - self._edges[block]]

    def blocks(self) -> Iterator[list[str]]:
        return (block.split("\0") for block in self._blocks)

    def head(self, count: int) -> list[str]:
        return list(islice(self, count))

    @cached_property
    def sample(self) -> list[str]:
        """Some filled cells from all along the column."""
        blocks = [block for block in self._blocks if block.strip("\0")]
        filled = [text for block in blocks[:: len(blocks) // _SAMPLED_BLOCKS + 1] for text in block.split("\0") if text]
        return filled[:: len(filled) // SAMPLE_ROWS + 1]

    def share(self, test: Callable[[str], object]) -> float:
        """Return the share of the filled cells that pass a test, judged by the sample."""
        return sum(bool(test(text)) for text in self.sample) / max(len(self.sample), 1)

    def take(self, chosen: Mask) -> "Cells":
        if chosen.all():
            return self
        pairs = zip(self.blocks(), self._edges, strict=False)
        return Cells(list(compress(texts, chosen[first : first + len(texts)].tolist())) for texts, first in pairs)

    def converted(self, convert: Callable[[str], str]) -> "Cells":
        """For a column with few different cells, since `convert` is called once for each in a block."""
        return Cells(list(map(cache(convert), texts)) for texts in self.blocks())

    def array(self, convert: Callable[[str], Any], dtype: type) -> NDArray[Any]:
        """Likewise, to numbers or flags."""
        return self.by_block(lambda texts: np.array([convert(text) for text in texts], dtype), dtype)

    def by_block(self, convert: Callable[[list[str]], NDArray[Any]], dtype: type) -> NDArray[Any]:
        """Give `convert` the different cells of each block, and return its results for all cells."""
        result: NDArray[Any] = np.empty(len(self), dtype)
        for texts, first in zip(self.blocks(), self._edges, strict=False):
            codes, different = pd.factorize(np.array(texts, dtype=object))
            result[first : first + len(texts)] = convert(different.tolist())[codes]
        return result

    def counts(self, most: int) -> Counter[str] | None:
        """Return how often each text occurs, or None if there are more than `most` different ones."""
        counts: Counter[str] = Counter()
        for texts in self.blocks():
            counts.update(texts)
            if len(counts) > most:
                return None
        return counts

    def fault(self, place: int | np.integer, rows: Instants, cause: str, *, lacks: str | None = None) -> FileFault:
        """Return a fault that quotes a cell and names its row."""
        return FileFault(f"{quoted(self[place])} {cause}", int(rows[place]), lacks=lacks)


def combined(combine: Callable[..., str], *columns: Cells) -> Cells:
    """Make one cell of each row's cells."""
    return Cells(list(map(combine, *blocks)) for blocks in zip(*(column.blocks() for column in columns), strict=True))
