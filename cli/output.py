"""Printing. What came from a file or a contact is shown as text: no markup or escape code takes effect."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, tzinfo

import msgspec
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Table
from rich.text import Text

# Control characters, halves of surrogate pairs, and the marks that reorder what follows them.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def plain(value: object) -> str:
    """On one line, with a visible mark for each character that a terminal would obey."""
    return _UNSAFE.sub("\ufffd", re.sub("[\t\r\n\u2028\u2029]+", " ", str(value)))


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(text: object = "", style: str = "") -> None:
    console().print(Text(plain(text), style), soft_wrap=True)


def warn(text: object) -> None:
    console(stderr=True).print(Text.assemble(("warning: ", "yellow"), plain(text)), soft_wrap=True)


def complain(text: object) -> None:
    console(stderr=True).print(Text.assemble(("error: ", "bold red"), plain(text)), soft_wrap=True)


def print_json(value: object) -> None:
    # Escaped to ASCII, so that it is as safe on a terminal as in a pipe of any encoding.
    print(json.dumps(msgspec.to_builtins(value), indent=2).replace("\x7f", "\\u007f"))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Fitted to a terminal. In a pipe, a row is one line however long, so that `grep` finds it whole."""
    cells = [[_cell(value) for value in row] for row in rows]
    if sys.stdout.isatty():
        table = Table(box=None, pad_edge=False)
        for header in headers:
            table.add_column(header, overflow="fold")
        for row in cells:
            table.add_row(*row)
        console().print(table)
        return
    lines = [list(headers), *([cell.plain for cell in row] for row in cells)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(set_cell_size, line, widths)).rstrip())


def print_facts(facts: dict[str, object]) -> None:
    """Names and values in two columns, leaving out what has no value."""
    width = max(map(len, facts))
    for name, value in facts.items():
        if value is not None:
            console().print(Text.assemble((f"{name:{width}}  ", "dim"), _cell(value)), soft_wrap=True)


def _cell(value: object) -> Text:
    if isinstance(value, Text):
        return Text(plain(value.plain), value.style)
    return Text("-" if value is None else plain(value))


def at_most(lines: list[str], most: int = 50) -> list[str]:
    rest = len(lines) - most
    return lines if rest <= 0 else [*lines[:most], f"... and {rest:,} more, which --json lists"]


def moment(at: datetime | None, zone: tzinfo | None = None) -> str | None:
    """In the given zone, else in this machine's."""
    return None if at is None else f"{at.astimezone(zone):%a %Y-%m-%d %H:%M %Z}"


def moment_ahead(at: datetime | None) -> str | None:
    """The time, and how far off it is."""
    if at is None:
        return None
    seconds = (at - datetime.now(UTC)).total_seconds()
    for unit, length in (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1)):
        if seconds >= 2 * length:
            return f"{moment(at)} (in {counted(round(seconds / length), unit)})"
    return "now"


def counted(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def people(number: int) -> str:
    return counted(number, "person", "people")
