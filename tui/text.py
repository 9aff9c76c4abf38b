"""Words, numbers and times as the console writes them.

Whatever came from the daemon goes on screen through `line` or `prose`. They give `Text`, which is never
read as markup, and leave in it no character that a terminal would obey.
"""

import re
from collections.abc import Iterable
from datetime import datetime

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

ACCENT = "#7aa2f7"
GOOD = "#9ece6a"
WARN = "#e0af68"
BAD = "#f7768e"
COOL = "#7dcfff"
MUTED = "#8089b3"
FAINT = "#3b4261"
_ZERO = "#565f89"

_COLOURS = {
    state: colour
    for colour, states in {
        GOOD: "running active ok replied interested recovered launched resumed goal_completed alive",
        COOL: "completed opened clicked referral",
        WARN: "paused resting waiting_for_user in_doubt unsubscribed unsubscribe auto_replied open warm",
        BAD: "bounced bounce failed disabled unavailable complaint invalid silent hot",
        MUTED: "draft queued canceled stopped skipped refused not_interested off cold",
    }.items()
    for state in states.split()
}
# Control characters, and those that reverse the direction of the text that follows.
_OBEYED = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_LONGEST_LINE = 1000
_LONGEST_PROSE = 50_000


def prose(text: str | None, style: str = "") -> Text:
    whole = (text or "").replace("\r\n", "\n").expandtabs(4).strip()
    shown = Text(_OBEYED.sub("�", whole[:_LONGEST_PROSE]), style)
    if len(whole) > _LONGEST_PROSE:
        shown.append(f"\n… and {count(len(whole) - _LONGEST_PROSE, 'more character')}", MUTED)
    return shown


def line(text: str | None, style: str = "") -> Text:
    return prose(" ".join((text or "")[:_LONGEST_LINE].split()), style)


def words(name: str) -> str:
    return name.replace("_", " ")


def colour_of(state: str) -> str:
    return _COLOURS.get(state, "")


def state(name: str) -> Text:
    return line(words(name), colour_of(name))


def figure(number: int, style: str = "") -> Text:
    """A zero is faint, so that the eye finds what is not."""
    return Text(f"{number:,}", style if number else _ZERO)


def count(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def people(number: int) -> str:
    return count(number, "person", "people")


def span(seconds: float) -> str:
    """A length of time in its two largest units, or one where the second would only flicker."""
    minutes, rest = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days}d {hours}h" if hours else f"{days}d"
    if hours:
        return f"{hours}h {minutes}m" if minutes else f"{hours}h"
    return f"{minutes}m" if minutes else f"{rest}s"


def relative(moment: datetime, now: datetime) -> str:
    seconds = (moment - now).total_seconds()
    if abs(seconds) < 1:
        return "now"
    return f"in {span(seconds)}" if seconds > 0 else f"{span(-seconds)} ago"


def dotted(*parts: Text | str | None) -> Text:
    separator = Text.assemble((" · ", MUTED))
    return separator.join(part if isinstance(part, Text) else line(part) for part in parts if part)


def facts(rows: Iterable[tuple[str, RenderableType | None]]) -> Table:
    """Labelled values, without those that are empty."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style=MUTED, no_wrap=True)
    table.add_column(overflow="fold")
    for label, value in rows:
        if value:
            table.add_row(line(label), prose(value) if isinstance(value, str) else value)
    return table


def stacked(*parts: RenderableType) -> Group:
    """One under another, with an empty line between."""
    return Group(*[piece for part in parts if part for piece in (Text(), part)][1:])


def side_by_side(*parts: RenderableType) -> Table:
    grid = Table.grid(expand=True, padding=(0, 2))
    for _ in parts:
        grid.add_column(ratio=1)
    grid.add_row(*parts)
    return grid


def advice(headline: str, hint: str = "") -> Text:
    """What an empty or failed view says in place of its content."""
    return Text.assemble(prose(headline, "bold"), "\n\n" if hint else "", prose(hint, MUTED))
