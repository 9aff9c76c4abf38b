"""Who in a sequence is next."""

from collections.abc import Mapping
from typing import NamedTuple

from daemon.model.clock import Instant
from daemon.pacing.decision import Go, Lane, Wait, decide
from daemon.pacing.pace import LONG_AGO, Ledger, Pace
from daemon.pacing.sender import NEVER, Sender

Place = tuple[Instant, str]
"""When an enrollment is due, and its id. A lane is in this order."""


class Turn(NamedTuple):
    lane: Lane
    go: Go


class _Front:
    __slots__ = ("blocked_until", "class_", "lane", "place", "wait")

    def __init__(self, lane: Lane, class_: int, place: Place) -> None:
        self.lane = lane
        self.class_ = class_
        self.place = place
        self.blocked_until = LONG_AGO
        self.wait: Wait | None = None


def _order(front: _Front) -> tuple[int, Place]:
    return front.class_, front.place


_SENDS_NOTHING, _FOLLOW_UP, _FIRST_TOUCH = range(3)


class Lineup:
    """The first person of each lane. A blocked lane is not looked at again until its block can have ended."""

    __slots__ = ("_fronts", "pace")

    def __init__(self, pace: Pace) -> None:
        self.pace = pace
        self._fronts: dict[Lane, _Front] = {}

    def __bool__(self) -> bool:
        return bool(self._fronts)

    def first_of(self, lane: Lane) -> Place | None:
        front = self._fronts.get(lane)
        return None if front is None else front.place

    def set_first(self, lane: Lane, place: Place | None) -> None:
        if place is None:
            self._fronts.pop(lane, None)
        elif (front := self._fronts.get(lane)) is not None:
            front.place = place
        elif (step := self.pace.steps.get(lane.step_id)) is not None:
            sends = lane.cleared and not step.is_task
            class_ = (_FOLLOW_UP if lane.senders else _FIRST_TOUCH) if sends else _SENDS_NOTHING
            self._fronts[lane] = _Front(lane, class_, place)

    def join(self, lane: Lane, place: Place) -> None:
        first = self.first_of(lane)
        if first is None or place < first:
            self.set_first(lane, place)

    def unblock(self) -> None:
        """A limit has eased, so no block can be trusted."""
        for front in self._fronts.values():
            front.blocked_until = LONG_AGO

    def waits(self, now: Instant) -> list[Wait]:
        """What was last found to keep each lane that is due."""
        return [front.wait for front in self._fronts.values() if front.wait and front.place[0] <= now]

    def next_turn(self, now: Instant, ledger: Ledger, senders: Mapping[str, Sender]) -> Turn | Instant:
        """The lane that goes now, follow-ups before first touches; else when to ask again."""
        slot = ledger.latest_slot + self.pace.interval
        again = NEVER
        ready = []
        for front in self._fronts.values():
            at = front.place[0]
            if front.blocked_until > at:
                at = front.blocked_until
            if slot > at and front.class_:
                at = slot
            if at <= now:
                ready.append(front)
            elif at < again:
                again = at
        ready.sort(key=_order)
        for front in ready:
            verdict = decide(now, self.pace, ledger, senders, front.lane, front.place[0])
            if isinstance(verdict, Go):
                front.wait = None
                return Turn(front.lane, verdict)
            front.wait = verdict
            if not verdict.is_busy:
                front.blocked_until = verdict.earliest
            again = min(again, verdict.earliest)
        return again
