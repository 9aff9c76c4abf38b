"""A clock that moves only when told to."""

from datetime import UTC, datetime

from daemon.model.clock import Clock, to_instant

MONDAY = datetime(2026, 3, 2, 10, 0, tzinfo=UTC)


class VirtualClock(Clock):
    def __init__(self, start=MONDAY):
        self.at = to_instant(start)
        self.jumped = 0

    def instant(self):
        return self.at

    def skew(self):
        return self.jumped

    def jump(self, microseconds):
        """Set the clock, as an operator might, with no time passing."""
        self.at += microseconds
        self.jumped += microseconds
