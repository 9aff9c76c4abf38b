"""Business hours, by name or inside a sequence's throttle."""

import re
from datetime import date, datetime
from typing import Annotated

from msgspec import Meta

from daemon.model.common import Id, Input, Line, Name, Positive

Weekdays = Annotated[list[Annotated[int, Meta(ge=1, le=7)]], Meta(min_length=1, max_length=7)]
Dates = Annotated[list[date], Meta(max_length=1000)]


class Window(Input, kw_only=True):
    business_hours_start: Line | None = None
    business_hours_end: Line | None = None
    timezone: Line | None = None
    weekdays: Weekdays | None = None
    holidays: Line | None = None
    blackout_dates: Dates = []


class ScheduleFields(Window, kw_only=True):
    name: Name


class Schedule(ScheduleFields, kw_only=True, forbid_unknown_fields=False):
    id: str
    created_at: datetime
    updated_at: datetime


class Throttle(Window, kw_only=True):
    max_per_minute: Positive
    schedule_id: Id | None = None
    use_contact_timezone: bool = False
    jitter_seconds: Annotated[int, Meta(ge=0, le=86_400)] = 0


def minute_of_day(text: str) -> int:
    """Minutes after midnight of a time such as "09:30". "24:00" is the day's end."""
    match = re.fullmatch(r"([01]?[0-9]|2[0-4]):([0-5][0-9])(:00)?", text)
    if match is None or (minute := int(match[1]) * 60 + int(match[2])) > 24 * 60:
        raise ValueError(f'{text!r} is not a time of day. Write it as HH:MM, from "00:00" to "24:00".')
    return minute
