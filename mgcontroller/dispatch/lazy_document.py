"""The last plan's document, made only if it is read: a step that a solver plans never looks at it."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any


class LazyDocument(Mapping[str, Any]):
    def __init__(self, make: Callable[[], Mapping[str, Any]]) -> None:
        self._content = cache(make)

    def __getitem__(self, key: str) -> Any:
        return self._content()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._content())

    def __len__(self) -> int:
        return len(self._content())
