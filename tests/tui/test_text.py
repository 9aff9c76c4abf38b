import unicodedata
from datetime import date, timedelta

import pytest
from rich.console import Console

from tui.charts import DayChart, bar
from tui.text import dotted, facts, line, prose, span

EVERY_CONTROL = "".join(chr(code) for code in range(0x3000) if unicodedata.category(chr(code)) == "Cc")


def printed(renderable, width=80):
    console = Console(width=width, color_system=None)
    with console.capture() as capture:
        console.print(renderable)
    return capture.get()


@pytest.mark.parametrize("write", [line, prose, dotted, lambda text: facts([(text[:12], text)])])
def test_text_stays_text(write):
    shown = printed(write(f"[b]x[/i] :smile: {EVERY_CONTROL}\u202e."))
    assert "[b]x[/i] :smile:" in shown
    assert set(shown) & set(EVERY_CONTROL + "\u202e") == {"\n"}


def test_text_that_is_cut_says_so():
    assert prose("x" * 50_007).plain.endswith("… and 7 more characters")


@pytest.mark.parametrize(("seconds", "text"), [(59, "59s"), (61, "1m"), (3660, "1h 1m"), (172_800, "2d")])
def test_spans(seconds, text):
    assert span(seconds) == text


@pytest.mark.parametrize(("amount", "filled"), [(0, 0), (1, 1), (999, 9), (1000, 10)])
def test_a_bar_is_empty_or_full_only_when_it_really_is(amount, filled):
    assert bar([(amount, "red")], 1000, 10).plain == "━" * filled + "─" * (10 - filled)


@pytest.mark.parametrize(
    ("days", "title", "top"), [(1, "a day", 2), (70, "a day", 2), (700, "per 10 days", 20)]
)
def test_a_chart_adds_up_days_that_do_not_fit(days, title, top):
    by_day = {date(2026, 3, 2) + timedelta(days=day): 2 for day in range(days)}
    heading, peak, *_, dates = lines = printed(DayChart("Sent", by_day, "red", 4)).splitlines()
    assert len(lines) == 6
    assert heading == f"Sent {title}"
    assert peak.strip().startswith(f"{top}┤█")
    assert dates.strip().startswith("2 Mar")
