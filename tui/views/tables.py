"""Tables and charts of a sequence's figures, for the overview and its own page alike."""

from collections.abc import Iterator
from datetime import timedelta

from rich.table import Table
from rich.text import Text

from daemon.model.analytics import Analytics, Rollup
from daemon.model.sequences import Sequence
from tui.charts import DayChart, bar
from tui.text import ACCENT, BAD, COOL, GOOD, MUTED, figure, line
from tui.views.standing import step_in_brief

STAGES = {"sent": ACCENT, "opened": COOL, "clicked": COOL, "replied": GOOD, "bounced": BAD}
_FIGURE_WIDTH = 7
_SHORTEST_BAR = 6
_FEWEST_DAYS = 7


def figure_table(first: str, *figures: str) -> Table:
    table = Table(box=None, header_style=MUTED, pad_edge=False)
    table.add_column(Text(first), no_wrap=True)
    for title in figures:
        table.add_column(Text(title), justify="right", no_wrap=True)
    return table


def stage_table(first: str, width: int) -> Table:
    """A column for each stage, at the same places in every table of this width."""
    table = figure_table(first, *map(str.capitalize, STAGES))
    table.columns[0].width = _room_before_stages(width)
    for column in table.columns[1:]:
        column.width = _FIGURE_WIDTH
    return table


def _room_before_stages(width: int) -> int:
    return max(14, width - len(STAGES) * (_FIGURE_WIDTH + 2))


def stages(rollup: Rollup) -> Iterator[Text]:
    return (figure(getattr(rollup, stage), colour) for stage, colour in STAGES.items())


def funnel(sequence: Sequence, analytics: Analytics, width: int, *, in_full: bool) -> Table:
    """A bar for each step: how many of those enrolled it has reached. In full, with its subject and rates."""
    by_step = {figures.step_id: figures.rollup for figures in analytics.steps}
    reach = max([analytics.total_enrolled, *(rollup.sent for rollup in by_step.values())])
    room = _room_before_stages(width)
    label_width = min(
        room - _SHORTEST_BAR, max((len(step_in_brief(step)) for step in sequence.steps), default=0)
    )
    table = stage_table("Step", width)
    for step in sequence.steps:
        label, rollup = step_in_brief(step), by_step.get(step.id, Rollup())
        if step.account_type is None:  # A delay or a task sends nothing.
            table.add_row(label)
        else:
            label.truncate(label_width, overflow="ellipsis", pad=True)
            reached = bar([(rollup.sent, ACCENT)], reach, room - label_width - 1)
            table.add_row(Text(" ").join([label, reached]), *stages(rollup))
        if in_full and step.step_type != "delay":
            gist = (
                step.subject or step.body_text or step.message or step.instructions or step.say or step.prompt
            )
            amounts = (getattr(rollup, stage) for stage in list(STAGES)[1:])
            rates = (
                Text(f"{amount / rollup.sent:.1%}" if amount and rollup.sent else "", MUTED)
                for amount in amounts
            )
            table.add_row(Text("  ") + line(gist, MUTED), "", *rates)
    return table


def by_day(analytics: Analytics, stage: str, height: int) -> DayChart:
    week_before = max(day.date for day in analytics.by_day) - timedelta(days=_FEWEST_DAYS - 1)
    amounts = {week_before: 0} | {day.date: getattr(day, stage) for day in analytics.by_day}
    return DayChart(stage.capitalize(), amounts, STAGES[stage], height)
