"""Bars, sparklines and charts by day, drawn with block characters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import ceil

from rich.console import Console, ConsoleOptions, RenderResult
from rich.text import Text

from tui.text import FAINT, MUTED

_EIGHTHS = " ▁▂▃▄▅▆▇█"
_DATE_WIDTH = len("30 Mar  ")
_WIDEST_DAY = 10


def bar(parts: Sequence[tuple[int, str]], total: int, width: int) -> Text:
    """Coloured shares of a total, end to end. It is full only when they add up to the total."""
    drawn, reached = Text(), 0
    for amount, colour in parts:
        reached += amount
        if amount and total:
            end = min(width, max(1, width * reached // total))
            drawn.append("━" * (end - len(drawn)), colour)
    return drawn.append("─" * (width - len(drawn)), FAINT)


def sparkline(values: Sequence[int], colour: str) -> Text:
    top = max(values, default=0)
    return Text.assemble(
        *((_EIGHTHS[ceil(7 * value / top)], colour) if value else ("▁", FAINT) for value in values)
    )


@dataclass(frozen=True)
class DayChart:
    """A column for each day from first to last, or for each few days if they do not fit."""

    title: str
    by_day: Mapping[date, int]
    colour: str
    height: int

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        first = min(self.by_day)
        days = (max(self.by_day) - first).days + 1
        margin = max(3, len(f"{sum(self.by_day.values()):,}"))
        room = max(1, options.max_width - margin - 1)
        together = ceil(days / room)
        values = [0] * ceil(days / together)
        for day, amount in self.by_day.items():
            values[(day - first).days // together] += amount
        pitch = min(_WIDEST_DAY, room // len(values))
        top = max(values)

        unit = "a day" if together == 1 else f"per {together} days"
        yield Text.assemble((self.title, f"bold {self.colour}"), (f" {unit}", MUTED))
        eighths = [ceil(8 * self.height * value / top) if value else 0 for value in values]
        for row in reversed(range(self.height)):
            blocks = (_EIGHTHS[max(0, min(8, filled - 8 * row))] for filled in eighths)
            columns = "".join((block * max(1, pitch - 1)).ljust(pitch) for block in blocks)
            axis = f"{top:>{margin},}┤" if row == self.height - 1 else f"{'':>{margin}}│"
            yield Text.assemble((axis, MUTED), (columns, self.colour))
        every = ceil(_DATE_WIDTH / pitch)
        dates = (first + timedelta(days=index * together) for index in range(0, len(values), every))
        labels = [f"{day.day} {day:%b}".ljust(every * pitch) for day in dates]
        yield Text(" " * (margin + 1) + "".join(labels[: max(1, room // (every * pitch))]), MUTED)
