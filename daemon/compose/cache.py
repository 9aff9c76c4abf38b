"""Remembering what has been worked out from a text."""

from collections import OrderedDict
from collections.abc import Callable
from threading import Lock
from typing import Generic, TypeVar

T = TypeVar("T")

_ENTRY_COST = 200


class TextCache(Generic[T]):
    """Bounded by the length of its texts, since a few of them may be a hundred times the usual size."""

    def __init__(self, make: Callable[[str], T], characters: int = 4_000_000) -> None:
        self._make = make
        self._room = characters
        self._made: OrderedDict[str, T] = OrderedDict()
        self._storing = Lock()  # so that a large template can be parsed in a thread

    def __call__(self, text: str) -> T:
        made = self._made.get(text)
        return self._keep(text, self._make(text)) if made is None else made

    def _keep(self, text: str, made: T) -> T:
        with self._storing:
            if text not in self._made:
                self._made[text] = made
                self._room -= len(text) + _ENTRY_COST
            while self._room < 0:
                oldest, _ = self._made.popitem(last=False)
                self._room += len(oldest) + _ENTRY_COST
        return made
