"""A hierarchical timer wheel. It reads no clock: instants, in microseconds since the epoch, are passed in.

Each level has 64 slots, and a slot is 64 times as wide as one of the level below: about 1 ms, 66 ms,
4 s, 4 min, 5 h, 13 days, 2 years, and so on. A timer sits at the level of the highest digit in which its
tick differs from the present one, so every timer of a level is due before any of the next level.
"""

from collections.abc import Hashable
from operator import itemgetter
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)

_TICK_BITS = 10
_LEVEL_BITS = 6
_SLOT_MASK = (1 << _LEVEL_BITS) - 1
_LEVELS = 9  # 10 + 9 × 6 = 64 bits of microseconds.
_FEW_TIMERS = 32


class _Slot(Generic[K]):
    __slots__ = ("earliest", "first_tick", "index", "level", "timers")

    def __init__(self, level: int, index: int, first_tick: int, earliest: int) -> None:
        self.level = level
        self.index = index
        self.first_tick = first_tick
        # A lower bound: cancelling does not raise it, since that would mean reading every timer.
        self.earliest = earliest
        self.timers: dict[K, int] = {}


class Wheel(Generic[K]):
    """At most one timer per key, set and cancelled in constant time."""

    def __init__(self, now: int) -> None:
        self._tick = now >> _TICK_BITS
        self._levels: list[dict[int, _Slot[K]]] = [{} for _ in range(_LEVELS)]
        self._occupied = [0] * _LEVELS  # One bit per slot that holds timers.
        self._slot_of: dict[K, _Slot[K]] = {}

    def __len__(self) -> int:
        return len(self._slot_of)

    def set(self, key: K, deadline: int) -> None:
        """Replace the key's timer. A deadline in the past fires at the next `advance`."""
        self.cancel(key)
        self._place(key, deadline)

    def cancel(self, key: K) -> None:
        """Remove the key's timer, if it has one."""
        slot = self._slot_of.pop(key, None)
        if slot is not None:
            del slot.timers[key]
            if not slot.timers:
                self._remove(slot)

    def advance(self, now: int) -> list[K]:
        """Remove and return every key whose deadline is at or before `now`, earliest first."""
        tick = now >> _TICK_BITS
        # Places are relative to the present tick, so a clock that went back moves every timer.
        went_back = tick < self._tick
        reached: list[_Slot[K]] = []
        while (slot := self._first_slot()) is not None and (went_back or slot.first_tick <= tick):
            self._remove(slot)
            reached.append(slot)
        self._tick = tick

        due: list[tuple[K, int]] = []
        for slot in reached:
            for key, deadline in slot.timers.items():
                if deadline <= now:
                    del self._slot_of[key]
                    due.append((key, deadline))
                else:
                    self._place(key, deadline)
        due.sort(key=itemgetter(1))
        return [key for key, _ in due]

    def next_deadline(self) -> int | None:
        """When to call `advance` next: never after the earliest deadline, and None without timers.

        It is exact unless the earliest timer of a crowded slot was cancelled. Advancing to it then
        fires nothing, but spreads that slot over the lower levels and so gives a later answer.
        """
        slot = self._first_slot()
        if slot is None:
            return None
        return min(slot.timers.values()) if len(slot.timers) <= _FEW_TIMERS else slot.earliest

    def _place(self, key: K, deadline: int) -> None:
        tick = max(deadline >> _TICK_BITS, self._tick)
        level = (((tick ^ self._tick) | 1).bit_length() - 1) // _LEVEL_BITS
        shift = level * _LEVEL_BITS
        index = (tick >> shift) & _SLOT_MASK
        slot = self._levels[level].get(index)
        if slot is None:
            slot = self._levels[level][index] = _Slot(level, index, tick >> shift << shift, deadline)
            self._occupied[level] |= 1 << index
        elif deadline < slot.earliest:
            slot.earliest = deadline
        slot.timers[key] = deadline
        self._slot_of[key] = slot

    def _remove(self, slot: _Slot[K]) -> None:
        del self._levels[slot.level][slot.index]
        self._occupied[slot.level] &= ~(1 << slot.index)

    def _first_slot(self) -> _Slot[K] | None:
        for level, bits in enumerate(self._occupied):
            if bits:
                return self._levels[level][(bits & -bits).bit_length() - 1]
        return None
