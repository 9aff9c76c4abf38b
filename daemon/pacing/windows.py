"""Business hours and local days. Instants are microseconds since the epoch.

A window is open whenever the zone's wall clock shows a time inside it. So on the night of a clock
change, skipped minutes never open and repeated ones open twice. The work is done one UTC day at a
time, which has a fixed length, and cached; days are numbered from 1970-01-01.
"""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import msgspec

from daemon.model.clock import DAY, MINUTE, SECOND, to_instant, to_moment

_MICROSECOND = timedelta(microseconds=1)
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_LAST_DAY = date.max.toordinal() - _EPOCH_ORDINAL - 3  # Leaves room for any zone's offset.
_SEARCH_DAYS = 800
_LONGEST_OPENING_DAYS = 8
_SHORT_DELAY_DAYS = 14  # Too short for the clocks to change and change back.

_Span = tuple[int, int]


class Hours(msgspec.Struct, frozen=True, cache_hash=True):
    """A daily window, in minutes after local midnight: start included, end excluded, 1440 allowed.

    With an end before its start it crosses midnight, and belongs to the weekday (Monday is 1) on which
    it starts. A holiday or blackout date closes both its own window and the whole calendar day.
    """

    start_minute: int
    end_minute: int
    weekdays: frozenset[int]
    holidays: str | None = None
    blackout_dates: frozenset[date] = frozenset()


class Opening(msgspec.Struct, frozen=True):
    """Open from `opens` until just before `closes`. Hours that never close report a week or so ahead."""

    opens: int
    closes: int
    holiday: bool  # Without holidays and blackout dates it would have opened sooner.


def next_opening(hours: Hours, zone: str, at: int) -> Opening | None:
    """The opening that holds `at` (then `opens == at`), else the next one. None if there is none."""
    for opens, closes in _openings_from(hours, zone, at // DAY):
        if at < closes:
            if opens <= at:
                return Opening(at, closes, False)
            ordinary = _without_days_off(hours)
            sooner = None if ordinary is None else next_opening(ordinary, zone, at)
            return Opening(opens, closes, sooner is not None and sooner.opens < opens)
    return None


def local_day(zone: str, at: int) -> date:
    """The date that the zone's calendar shows at that instant."""
    return datetime.fromtimestamp(at // SECOND, ZoneInfo(zone)).date()


def next_midnight(zone: str, at: int) -> int:
    """The instant at which the next local date begins: 01:00 where the clocks skip midnight."""
    tomorrow = local_day(zone, at) + timedelta(days=1)
    midnight = datetime(tomorrow.year, tomorrow.month, tomorrow.day, tzinfo=ZoneInfo(zone))
    first = to_instant(midnight)
    return first if first > at else to_instant(midnight.replace(fold=1))


def add_delay(at: int, days: int, seconds: int, zone: str) -> int:
    """Add days that keep the local time of day, then elapsed seconds.

    A time that the clocks skip moves forward by the skip; of one that they repeat, the first is taken.
    """
    if 0 < days <= _SHORT_DELAY_DAYS:
        before, after = _offsets(zone, at // DAY), _offsets(zone, at // DAY + days)
        if len(before) == len(after) == 1 and before[0][2] == after[0][2]:
            return at + days * DAY + seconds * SECOND
    if days:
        local = to_moment(at).astimezone(ZoneInfo(zone))
        at = to_instant(local + timedelta(days=days))
    return at + seconds * SECOND


def check_holidays(code: str) -> None:
    """Raise ValueError unless the code names a known calendar, such as "US" or "DE-BY"."""
    _calendar(code)


@lru_cache(maxsize=512)
def _calendar(code: str) -> tuple[str, str | None]:
    import holidays  # Slow to import, and most sequences never need it.
    from holidays.registry import EntityLoader

    country, dash, region = code.partition("-")
    country = country.upper()
    if country not in EntityLoader.get_country_codes():
        raise ValueError(
            f"No holiday calendar is known for {code!r}. "
            'Use a country code such as "US", or a country and region such as "DE-BY".'
        )
    if not dash:
        return country, None
    regions: tuple[str, ...] = getattr(holidays, country).subdivisions
    for known in regions:
        if known.casefold() == region.casefold():
            return country, known
    choices = f", or with one of {', '.join(regions)}" if regions else ""
    raise ValueError(f'{country} has no region {region!r}. Use "{country}" alone{choices}.')


@lru_cache(maxsize=512)
def _holidays_in(code: str, year: int) -> frozenset[date]:
    import holidays

    country, region = _calendar(code)
    return frozenset(holidays.country_holidays(country, subdiv=region, years=year))


@lru_cache(maxsize=4096)
def _without_days_off(hours: Hours) -> Hours | None:
    if hours.holidays is None and not hours.blackout_dates:
        return None
    return Hours(hours.start_minute, hours.end_minute, hours.weekdays)


@lru_cache(maxsize=16384)
def _openings_from(hours: Hours, zone: str, utc_day: int) -> tuple[_Span, ...]:
    """The openings that touch this day, and the first that outlasts it, each with its real end."""
    if not hours.weekdays or hours.start_minute == hours.end_minute:
        return ()
    day_end = (utc_day + 1) * DAY
    # Each blackout date can put off a weekly window by a week.
    last_day = min(utc_day + _SEARCH_DAYS + 7 * len(hours.blackout_dates), _LAST_DAY)
    found: list[_Span] = []
    for day in range(utc_day, last_day):
        for opens, closes in _open_spans(hours, zone, day):
            if found and found[-1][1] == opens:
                found[-1] = (found[-1][0], closes)
            else:
                found.append((opens, closes))
        if found and found[-1][1] > day_end:
            opens, closes = found[-1]
            if closes < (day + 1) * DAY or closes - opens >= _LONGEST_OPENING_DAYS * DAY:
                break
    return tuple(found)


def _open_spans(hours: Hours, zone: str, utc_day: int) -> Iterator[_Span]:
    """The open parts of one UTC day, in order."""
    for start, end, offset in _offsets(zone, utc_day):
        for day in range((start + offset) // DAY, (end - 1 + offset) // DAY + 1):
            midnight = day * DAY - offset
            for first, last in _open_minutes(hours, day):
                opens = max(start, midnight + first * MINUTE)
                closes = min(end, midnight + last * MINUTE)
                if opens < closes:
                    yield opens, closes


def _open_minutes(hours: Hours, day: int) -> Iterator[_Span]:
    """The open wall-clock minutes of one local day: the rest of yesterday's window, then its own."""
    today = date.fromordinal(day + _EPOCH_ORDINAL)
    if _is_day_off(hours, today):
        return
    crosses_midnight = hours.end_minute < hours.start_minute
    if crosses_midnight:
        yesterday = today - timedelta(days=1)
        if yesterday.isoweekday() in hours.weekdays and not _is_day_off(hours, yesterday):
            yield 0, hours.end_minute
    if today.isoweekday() in hours.weekdays:
        yield hours.start_minute, 1440 if crosses_midnight else hours.end_minute


def _is_day_off(hours: Hours, day: date) -> bool:
    return day in hours.blackout_dates or (
        hours.holidays is not None and day in _holidays_in(hours.holidays, day.year)
    )


@lru_cache(maxsize=8192)
def _offsets(zone: str, utc_day: int) -> tuple[tuple[int, int, int], ...]:
    """(start, end, UTC offset) for one UTC day: two parts if the clocks change, as none do twice a day."""
    start, end = utc_day * DAY, (utc_day + 1) * DAY
    before, after = _offset(zone, start), _offset(zone, end - 1)
    if before == after:
        return ((start, end, before),)
    old, new = start, end - 1
    while new - old > 1:
        middle = (old + new) // 2
        if _offset(zone, middle) == before:
            old = middle
        else:
            new = middle
    return (start, new, before), (new, end, after)


def _offset(zone: str, at: int) -> int:
    offset = datetime.fromtimestamp(at // SECOND, ZoneInfo(zone)).utcoffset()
    assert offset is not None
    return offset // _MICROSECOND
