"""The date that an absence notice names."""

import re
from collections.abc import Iterator
from datetime import date, timedelta

from daemon.inbound.text import any_of, fold

# Parental leave can last a year; a date further off is a misreading.
_FURTHEST = timedelta(days=550)
# A date without a year that passed this recently comes from a notice left on, not from next year.
_STALE = timedelta(days=90)

_MONTH_NAMES = (
    "january jan enero ene januar janner janvier janv janeiro gennaio januari",
    "february feb febrero februar fevrier fevr fev fevereiro febbraio februari",
    "march mar marzo marz maerz mrz mars marco maart",
    "april apr abril abr avril avr aprile",
    "may mayo mai maio maggio mei",
    "june jun junio juni juin junho giugno",
    "july jul julio juli juillet juil julho luglio",
    "august aug agosto ago aout augustus",
    "september sept sep septiembre setiembre septembre setembro set settembre",
    "october oct octubre oktober okt octobre outubro out ottobre",
    "november nov noviembre novembre novembro",
    "december dec diciembre dic dezember dez decembre dezembro dicembre",
)
_WEEKDAY_NAMES = (
    "monday lunes montag lundi segunda",
    "tuesday martes dienstag mardi terca",
    "wednesday miercoles mittwoch mercredi quarta",
    "thursday jueves donnerstag jeudi quinta",
    "friday viernes freitag vendredi sexta",
    "saturday sabado samstag samedi",
    "sunday domingo sonntag dimanche",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAYS = {name: number for number, names in enumerate(_WEEKDAY_NAMES) for name in names.split()}

_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})\b\.?"
_ORDINAL = r"(?:st|nd|rd|th|er|o|°|\.o?)?"
_DAY = rf"(?P<day>\d{{1,2}}){_ORDINAL}"
_YEAR = r"(?:,? (?:de |del )?(?P<year>20\d\d)\b)?"
_RANGE_START = rf"(?P<range>\d{{1,2}}{_ORDINAL} ?(?:-|to|through|thru|until|till) ?(?:the )?)?"
_ANY_DATE = [
    re.compile(r"(?<![\d.-])(?P<year>20\d\d)[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?!\d)"),
    re.compile(rf"(?<![\d:]){_DAY}[ -]?(?:of |de )?{_MONTH}{_YEAR}"),
    re.compile(rf"\b{_MONTH} (?:the )?{_RANGE_START}{_DAY}(?![\d:]|[a-z]){_YEAR}"),
    re.compile(
        r"(?<![\d./+])(?P<day>\d\d?)(?P<mark>[./]|-(?=\d\d?-20))(?P<month>\d\d?)"
        r"(?:(?P=mark)(?P<year>20\d\d|\d\d))?(?![./]?\d| ?(?:uhr|h|am|pm)\b(?<! am))"
    ),
]
_BARE_DAY = re.compile(
    rf"\b(?:the (?=\d\d?(?:st|nd|rd|th))|(?:dia|{'|'.join(_WEEKDAYS)}) )(\d\d?)(?![\d/:.]?\d|/| ?(?:[ap]m|h|uhr)\b)"
)
_WEEKDAY = re.compile(rf"\b({'|'.join(_WEEKDAYS)}|tomorrow|(?<!la )manana|(?<!guten )morgen|demain|amanha)\b")

_END_BEFORE = any_of(
    r"until|till?\b|through|thru|to\b|back\b|return|resum|hasta|al\b|vuelv|volver|regres|reincorpor|partir",
    r"bis\b|ab\b|zuruck|wieder|jusqu|au\b|retour|revien|ate\b|a\b|volt|retorn|fino|tot\b",
)
_END_AFTER = any_of(r"(?:\w+ ){0,3}(?:zuruck|wieder)")
_ENGLISH = any_of(r"(?:the|until|office|will|back|out|away)\b")


def return_date(text: str, today: date) -> date | None:
    """The last day named as the end of the absence, unless that has passed."""
    text = " ".join(fold(text[:3000]).split())
    found = list(_dates(text, today))
    # A signature may advertise other dates, so those that a word like "until" leads up to come first.
    days = [day for day, is_end in found if is_end] or [day for day, _ in found]
    if not days:
        days = list(_relative_days(text, today))
    return max((day for day in days if today <= day <= today + _FURTHEST), default=None)


def _dates(text: str, today: date) -> Iterator[tuple[date, bool]]:
    english = bool(_ENGLISH.search(text))
    taken: set[int] = set()
    for pattern in _ANY_DATE:
        for match in pattern.finditer(text):
            parts = match.groupdict()
            # Both are common English words, and months only in Portuguese.
            if taken.intersection(range(*match.span())) or (
                english and parts["month"] in ("out", "set", "ago")
            ):
                continue
            taken.update(range(*match.span()))
            day, month = int(parts["day"]), _MONTHS.get(parts["month"]) or int(parts["month"])
            readings = [(month, day)]
            if english and parts.get("mark") in ("/", "-"):
                readings.append((day, month))
            days = [one for reading in readings if (one := _day(parts["year"], *reading, today))]
            is_end = bool(parts.get("range")) or _ends_absence(text, match)
            # Without a year or a leading word, "24/7" and "9.10" are hardly dates.
            if days and match[0] != "24/7" and (is_end or parts["year"] or not parts.get("mark")):
                # Of 8 September and 9 August, the one that comes sooner is meant.
                yield min(days, key=lambda one: (one < today - timedelta(days=1), abs(one - today))), is_end


def _ends_absence(text: str, match: re.Match[str]) -> bool:
    before = re.split(r"[!?]|[a-z]{4}\. ", text[max(0, match.start() - 45) : match.start()])[-1]
    after = text[match.end() : match.end() + 40].lstrip(". ")
    return bool(_END_BEFORE.search(before) or before.endswith(("-", "- ")) or _END_AFTER.match(after))


def _day(year: str | None, month: int, day: int, today: date) -> date | None:
    years = [2000 + int(year) % 100] if year else [today.year - 1, today.year, today.year + 1]
    for one in years:
        try:
            candidate = date(one, month, day)
        except ValueError:
            continue
        if year or candidate >= today - _STALE:
            return candidate
    return None


def _relative_days(text: str, today: date) -> Iterator[date]:
    coming = [today + timedelta(days=ahead) for ahead in range(62)]
    numbered = [match for match in _BARE_DAY.finditer(text) if _ends_absence(text, match)]
    for match in numbered:
        yield from [day for day in coming if day.day == int(match[1])][:1]
    match_weekday = (
        None if numbered else next((m for m in _WEEKDAY.finditer(text) if _ends_absence(text, m)), None)
    )
    if match_weekday:
        weekday = _WEEKDAYS.get(match_weekday[1], coming[1].weekday())
        yield next(day for day in coming[1:] if day.weekday() == weekday)
