"""Help and the palette. Both list the keys that apply on the screen just now."""

from functools import partial
from typing import ClassVar

from rich.console import Group
from rich.table import Table
from rich.text import Text
from textual.binding import Binding, BindingType
from textual.command import DiscoveryHit, Hit, Hits, Provider

from tui.text import ACCENT, MUTED
from tui.widgets.dialogs import Dialog
from tui.widgets.keys import commands
from tui.widgets.page import Page

_MOVING = (
    ("↑ ↓ j k", "Move", "Also PgUp, PgDn, g and G"),
    ("J K", "Scroll", "Move through the details under a list"),
)


class Help(Dialog):
    BINDINGS: ClassVar[list[BindingType]] = [Binding("question_mark,q", "close")]

    def __init__(self, page: Page) -> None:
        keys = Table.grid(padding=(0, 2))
        keys.add_column(style=f"bold {ACCENT}", justify="right", no_wrap=True)
        keys.add_column(no_wrap=True)
        keys.add_column(style=MUTED)
        for _, binding, _, _ in commands(page):
            keys.add_row(Text(page.app.get_key_display(binding)), binding.description, binding.tooltip)
        for row in _MOVING:
            keys.add_row(*row)
        super().__init__(f"Help: {page.current.TITLE}", Group(Text(page.current.ABOUT + "\n"), keys))

    def keys(self) -> dict[str, str]:
        return {"↑↓": "Scroll"} | super().keys()


class Palette(Provider):
    async def discover(self) -> Hits:
        for node, binding, _, _ in commands(self.screen):
            if binding.action != "command_palette":
                run = partial(self.app.run_action, binding.action, node)
                label = f"{binding.description}  ({self.app.get_key_display(binding)})"
                yield DiscoveryHit(Text(label), run, text=label, help=binding.tooltip)

    async def search(self, query: str) -> Hits:
        matcher = self.matcher(query)
        async for command in self.discover():
            if score := matcher.match(command.text or ""):
                yield Hit(score, command.prompt, command.command, command.text, command.help)
