"""The date that an absence notice names."""

import re
from calendar import monthrange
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
_SHORT_MONTHS = ("may", "june", "july", "mayo", "marz", "mai", "juni", "juli", "mars", "juin", "aout", "maio")
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAYS = {name: number for number, names in enumerate(_WEEKDAY_NAMES) for name in names.split()}

_FULL_MONTHS = "|".join(name for name in _MONTHS if len(name) > 4 or name in _SHORT_MONTHS)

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
    rf"\b(?:(?:the|mon|tue|wed|thu|fri) (?=\d\d?(?:st|nd|rd|th))|(?:dia|{'|'.join(_WEEKDAYS)}) )"
    r"(\d\d?)(?![\d/:.]?\d|/| ?(?:[ap]m|h|uhr)\b)"
)
_WEEKDAY = re.compile(rf"\b({'|'.join(_WEEKDAYS)}|tomorrow|(?<!la )manana|(?<!guten )morgen|demain|amanha)\b")

_END_BEFORE = any_of(
    r"until|till?\b|through|thru|to\b|back\b|return|resum|hasta|al\b|vuelv|volver|regres|reincorpor|partir",
    r"bis\b|ab\b|zuruck|wieder|jusqu|au\b|retour|revien|ate\b|a\b|volt|retorn|fino|tot\b",
)
_END_AFTER = any_of(r"(?:\w+ ){0,3}(?:zuruck|wieder)")
# A signature's invitation to a fair or a webinar, whose dates say nothing about the writer.
_ADVERT = re.compile(
    r"\b(?:(?:join|meet|visit|see) us|register (?:now|for|to|here)|save the date|(?:besuchen|treffen) sie uns"
    r"|(?:retrouvez|rejoignez)-nous|visit[ae]nos|visite-nos)\b(?!.*\b(?:back|return|zuruck|retour)).*"
)
_PART_OF_MONTH = re.compile(
    r"\b(?:until|till|through|(?:back|return\w*) (?:in|at)|hasta|bis|ab|jusqu'(?:a|en)|retour|ate|volto em) "
    r"(?:the |la |o )?(?:(?P<end>end|ende|fin|fim|final|finales)|(?P<middle>mid|middle|mitte|mi|mediados|meados)"
    rf"|early|beginning|start|anfang|debut|principios|inicio|en)?[ -]?(?:of |de |d')?(?P<month>{_FULL_MONTHS})\b"
)
_CALENDAR_WEEK = re.compile(r"\b(?:(?P<last>bis)|ab) (?:\w+ ){0,2}(?:kw|kalenderwoche) ?(?P<week>\d\d?)\b")
_COUNT_NAMES = (
    "a one un una une uma um eine einen einer einem",
    "two dos zwei deux duas dois",
    "three tres drei trois",
    "four cuatro vier quatre quatro",
    "five cinco funf cinq",
    "six seis sechs",
    "seven siete sieben sept sete",
    "eight ocho acht huit oito",
    "nine nueve neun neuf nove",
    "ten diez zehn dix dez",
)
_COUNTS = {name: number for number, names in enumerate(_COUNT_NAMES, 1) for name in names.split()}
_COUNTS |= {"couple of": 2, "quince": 15, "quinze": 15}
_DAYS_IN = {
    "day|dia|tag|jour": 1,
    "week|semana|woche|semaine": 7,
    "fortnight": 14,
    "month|mes|monat|mois": 30,
}
_LENGTH = re.compile(
    rf"\b(?P<count>\d\d?|{'|'.join(_COUNTS)})[ -](?:prochaine?s )?(?P<unit>{'|'.join(_DAYS_IN)})(?:e?s|e?n|e)?\b"
)
_ABOUT_ABSENCE = any_of(
    r"out\b|away|leave|vacation|holiday|travel|back\b|return|fuera|vacaciones|ausente|vuelvo|regres",
    r"urlaub|abwesen|nicht im|zuruck|wieder da|absent|conge|vacances|retour|fora\b|ferias|volto|retorno",
)
# "I will answer within two weeks" and "I work three days a week" are no absence's length.
_OTHER_LENGTH = any_of(
    r"within|allow|up to|take|days? (?:a|per) week|ago\b|innerhalb|plazo|delai|prazo|sous \d|pro woche"
)
_ENGLISH = any_of(r"(?:the|until|office|will|back|out|away)\b")


def return_date(text: str, today: date) -> date | None:
    """The last day named as the end of the absence, unless that has passed."""
    text = " ".join(_ADVERT.sub("", fold(text[:3000])).split())
    found = list(_dates(text, today))
    others = [day for day, is_end in found if not is_end]
    # A signature may hold other dates, so those that a word like "until" leads up to come first.
    days = (
        [day for day, is_end in found if is_end]
        or list(_months_and_weeks(text, today))
        or list(_after_length(text, min((day for day in others if day >= today - _STALE), default=today)))
        or others
        or list(_relative_days(text, today))
    )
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


def _months_and_weeks(text: str, today: date) -> Iterator[date]:
    """As in "until mid-October", "back in January" and "bis KW 38"."""
    for match in _PART_OF_MONTH.finditer(text):
        if first := _day(None, _MONTHS[match["month"]], 1, today):
            last = monthrange(first.year, first.month)[1]
            yield first.replace(day=last if match["end"] else 15 if match["middle"] else 1)
    for match in _CALENDAR_WEEK.finditer(text):
        coming = (today + timedelta(days=ahead) for ahead in range(270))
        wanted = (int(match["week"]), 5 if match["last"] else 1)
        yield from [day for day in coming if day.isocalendar()[1:] == wanted][:1]


def _after_length(text: str, start: date) -> Iterator[date]:
    for clause in re.split(r"[!?;]|(?<!\d)\. |\b(?:and|und|et|y) ", text):
        match = _LENGTH.search(clause)
        if match and _ABOUT_ABSENCE.search(clause) and not _OTHER_LENGTH.search(clause):
            unit = next(days for names, days in _DAYS_IN.items() if match["unit"] in names.split("|"))
            yield start + timedelta(days=unit * (_COUNTS.get(match["count"]) or int(match["count"])))
