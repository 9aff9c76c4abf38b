"""Text that can be offered every second, and is laid out again only when it has changed."""

from rich.console import RenderableType
from rich.segment import Segment
from textual.widgets import Static


class Steady(Static):
    _drawn: list[Segment] | None = None

    def on_mount(self) -> None:
        self.auto_links = False  # Clickable parts keep their own colours.

    def show(self, content: RenderableType) -> None:
        drawn = list(self.app.console.render(content, self.app.console_options))
        if drawn != self._drawn:
            self._drawn = drawn
            self.update(content)
