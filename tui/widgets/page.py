"""The frame around every view: where you are, whether the daemon answers, tabs and the footer."""

from collections.abc import Sequence
from typing import ClassVar

from rich.table import Table
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.screen import Screen

from api.client import ApiError
from daemon.model.events import Event
from tui.text import ACCENT, BAD, GOOD, MUTED, WARN, line
from tui.widgets.keys import Keys, clickable, key
from tui.widgets.pane import Pane
from tui.widgets.steady import Steady
from tui.workspace import Workspace

SECTIONS = ("Overview", "Mailboxes", "Inbox", "Tasks", "Doubt", "People", "Suppressed", "Events", "Tenants")
"""Reached by the keys 1 to 9. The last is the admin key's."""

_CURRENT = f"bold #1a1b26 on {ACCENT}"


class Page(Screen[None]):
    AUTO_FOCUS = ""
    BINDINGS: ClassVar[list[BindingType]] = [
        key("tab", "turn_tab(1)", "Next tab", "Also → and ←"),
        Binding("right", "turn_tab(1)", show=False),
        Binding("shift+tab,left", "turn_tab(-1)", show=False),
        key("ctrl+r", "reload", "Refresh", "Read everything on screen again", show=False),
    ]

    def __init__(self, workspace: Workspace, title: str, *tabs: Pane, above: Pane | None = None) -> None:
        super().__init__()
        self.workspace, self.crumb, self.tabs = workspace, title, tabs
        self.current = tabs[0]
        self._above = above
        self._was_left = False

    def compose(self) -> ComposeResult:
        yield Steady(id="place")
        yield Steady(id="sections")
        yield Steady(id="fault")
        if self._above:
            yield self._above
        if len(self.tabs) > 1:
            yield Steady(id="tabs")
        for tab in self.tabs:
            tab.display = tab is self.current
            yield tab
        yield Keys()

    def on_mount(self) -> None:
        self.workspace.feed.listeners.add(self._hear)
        self.action_show_tab(0)
        self.call_later(self.draw_header)

    def on_unmount(self) -> None:
        self.workspace.feed.listeners.discard(self._hear)

    def on_resize(self) -> None:
        self.draw_header()

    def on_screen_suspend(self) -> None:
        self._was_left = True

    def on_screen_resume(self) -> None:
        self.draw_header()
        if self._was_left:
            self.action_reload()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "turn_tab" or len(self.tabs) > 1

    def action_reload(self) -> None:
        for pane in self.query(Pane):
            if pane.is_showing:
                pane.reload()

    def action_turn_tab(self, direction: int) -> None:
        self.action_show_tab((self.tabs.index(self.current) + direction) % len(self.tabs))

    def action_show_tab(self, index: int) -> None:
        self.current.display = False
        self.current = self.tabs[index]
        self.current.display = True
        self.current.take_focus()
        labels = (
            clickable(
                Text(f" {tab.TITLE} ", _CURRENT if tab is self.current else MUTED), f"screen.show_tab({at})"
            )
            for at, tab in enumerate(self.tabs)
        )
        for bar in self.query("#tabs").results(Steady):
            bar.show(Text(" ").join(labels))

    def _hear(self, event: Event | None) -> None:
        if event is None:
            self.draw_header()

    def draw_header(self) -> None:
        if not (self.is_mounted and self.app.is_running and self in self.app.screen_stack):
            return
        trail = [page.crumb for page in self.app.screen_stack if isinstance(page, Page)]
        if len(trail) > 1 and trail[1] in SECTIONS:
            del trail[0]
        place = Table.grid(expand=True, padding=(0, 1))
        place.add_column(ratio=1, no_wrap=True)
        place.add_column(no_wrap=True)
        place.add_row(
            Text.assemble(("Paceline  ", f"bold {ACCENT}"), Text(" › ").join(map(line, trail))),
            self._standing(),
        )
        self.query_one("#place", Steady).show(place)
        self.query_one("#sections", Steady).show(self._sections(trail))

        feed, fault = self.workspace.feed, self.query_one("#fault", Steady)
        fault.display = feed.fault is not None
        lead = "No live updates" if isinstance(feed.fault, ApiError) else "Connection lost"
        fault.show(line(f"{lead}, retry {feed.retries}. {feed.fault}"))

    def _standing(self) -> Text:
        workspace, parts = self.workspace, []
        if workspace.is_admin:
            name = line(workspace.tenant_name)
            name.truncate(20, overflow="ellipsis")
            parts.append(
                clickable(Text.assemble(("9 ", ACCENT), ("tenant ", MUTED), name), "app.go('Tenants')")
            )
        if workspace.read_only:
            parts.append(Text("read-only", WARN))
        if workspace.feed.is_live:
            parts.append(Text("● live", GOOD))
        else:
            parts.append(Text("○ offline", BAD) if workspace.feed.fault else Text("○ connecting", MUTED))
        return Text("  ").join(parts)

    def _sections(self, trail: Sequence[str]) -> Text:
        labels = (
            clickable(
                Text.assemble(
                    (f"{number} ", ACCENT), (name, "bold underline" if name in trail[:1] else MUTED)
                ),
                f"app.go('{name}')",
            )
            for number, name in enumerate(SECTIONS[:-1], 1)
        )
        return Text(" " if self.app.size.width < 100 else "   ").join(labels)
