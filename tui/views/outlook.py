"""A forecast in words and as a chart, for the launch dialog and the sequence's page."""

from rich.text import Text

from daemon.model.forecast import Forecast
from tui.charts import DayChart
from tui.text import ACCENT, WARN, words
from tui.workspace import Workspace


def forecast_facts(workspace: Workspace, forecast: Forecast) -> list[tuple[str, Text | str | None]]:
    return [
        ("To send", f"{forecast.total_sends:,}, if nobody replies"),
        ("Finishes", workspace.when(forecast.finishes_at)),
        ("Slowed by", Text(words(forecast.bottleneck or ""), WARN)),
    ]


def forecast_chart(forecast: Forecast, height: int) -> DayChart:
    return DayChart("Sends", {day.date: day.sends for day in forecast.days}, ACCENT, height)
