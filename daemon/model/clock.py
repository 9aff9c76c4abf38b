"""Business time. One clock is injected everywhere, so tests can run weeks in milliseconds."""

import time
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import available_timezones

Instant = int
"""Microseconds since the epoch: exact, cheap to compare, and as fine as Postgres's timestamps."""

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# Unlike the monotonic clock, Linux's boot clock runs on through a suspend.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def to_instant(moment: datetime) -> Instant:
    return (moment - _EPOCH) // _MICROSECOND


def to_moment(instant: Instant) -> datetime:
    return _EPOCH + _MICROSECOND * instant


def steady() -> int:
    """Microseconds of real time from an arbitrary start, whatever is done to the wall clock."""
    return time.clock_gettime_ns(_STEADY) // 1000


@cache
def _zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime", "Factory"}}


def zone_name(text: str) -> str:
    """The IANA spelling of a time zone's name."""
    try:
        return _zones()[text.strip().lower()]
    except KeyError:
        raise ValueError(f"{text!r} is not a time zone. Use an IANA name such as Europe/Paris.") from None


class Clock:
    """The wall clock."""

    def __init__(self) -> None:
        self._offset = self.instant() - steady()
        self._skew = 0

    def instant(self) -> Instant:
        return time.time_ns() // 1000

    def now(self) -> datetime:
        return to_moment(self.instant())

    def skew(self) -> int:
        """How far the clock has been set forward, in all, since it was made. Drift does not count."""
        before = steady()
        offset = self.instant() - before
        # A process that was frozen between the readings has measured nothing.
        if steady() - before < SECOND // 100:
            if abs(offset - self._offset) > SECOND // 2:
                self._skew += offset - self._offset
            self._offset = offset
        return self._skew
