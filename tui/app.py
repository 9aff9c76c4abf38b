"""The console: its sections, its global keys, and the tenant that it looks at."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from datetime import tzinfo
from typing import ClassVar

from textual import events
from textual.app import App
from textual.binding import ActiveBinding, BindingType
from textual.theme import Theme
from textual.widgets import Input

from api.client import Client, ClientError, every
from daemon.model.clock import Clock
from daemon.model.common import PageQuery
from tui.help import Help, Palette
from tui.text import ACCENT, BAD, COOL, FAINT, GOOD, MUTED, WARN
from tui.views.attention import Attention
from tui.views.doubt import Doubt
from tui.views.events import Events
from tui.views.inbox import Inbox
from tui.views.mailboxes import Mailboxes
from tui.views.overview import Overview
from tui.views.people import People
from tui.views.suppressions import Suppressions
from tui.views.tasks import Tasks
from tui.views.tenants import Nodes, Tenants
from tui.widgets.keys import key
from tui.widgets.page import SECTIONS, Page
from tui.widgets.pane import Pane
from tui.workspace import Workspace

_THEME = Theme(
    name="paceline",
    primary=ACCENT,
    secondary=COOL,
    accent=ACCENT,
    success=GOOD,
    warning=WARN,
    error=BAD,
    foreground="#c0caf5",
    background="#1a1b26",
    surface="#1f2335",
    panel="#24283b",
    variables={"border-blurred": FAINT, "text-muted": MUTED, "block-cursor-background": "#2e3c64"},
)
_LISTS: dict[str, Callable[[Workspace, str | None], Pane]] = {
    "Mailboxes": Mailboxes,
    "Inbox": Inbox,
    "Tasks": Tasks,
    "Doubt": Doubt,
    "People": People,
    "Suppressed": Suppressions,
    "Events": Events,
}


class Console(App[None]):
    TITLE = "Paceline"
    CSS_PATH = "console.tcss"
    COMMANDS: ClassVar = {Palette}
    HORIZONTAL_BREAKPOINTS = [(0, "narrow"), (120, "wide")]
    BINDINGS: ClassVar[list[BindingType]] = [
        key("escape", "go_back", "Back", "Go back to where you came from"),
        key("question_mark", "help", "Help", "Explain this view and its keys"),
        key("colon", "command_palette", "Commands", "Find a command by name"),
        key("q", "quit", "Quit", "Leave the console. The daemon goes on sending"),
        *(
            key(str(number), f"go('{name}')", name, f"Go to {name}", show=False)
            for number, name in enumerate(SECTIONS, 1)
        ),
    ]

    def __init__(
        self,
        client: Client,
        *,
        read_only: bool = False,
        clock: Clock | None = None,
        zone: tzinfo | None = None,
    ) -> None:
        super().__init__()
        self.workspace = Workspace(client, clock or Clock(), zone, read_only)
        self.register_theme(_THEME)
        self.theme = _THEME.name
        self.animation_level = "none"

    async def on_mount(self) -> None:
        await self._enter(self.workspace)

    async def on_event(self, event: events.Event) -> None:
        """Finish each command before looking at the next key.

        Left to Textual, keys travel up through the widgets side by side. Those that arrive in a burst, as
        over a slow link, could then act on the wrong row, or be taken for commands in place of a filter.
        """
        if isinstance(event, events.Key) and (active := self._command_for(event)):
            await self.run_action(active.binding.action, active.node)
            while self.is_running and not self.screen.is_mounted:
                await asyncio.sleep(0.001)
        else:
            await super().on_event(event)

    def _command_for(self, pressed: events.Key) -> ActiveBinding | None:
        if pressed.is_forwarded or not isinstance(self.screen, Page) or isinstance(self.focused, Input):
            return None
        return self.screen.active_bindings.get(pressed.key)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if action == "go_back":
            return len(self._pages) > 1
        if action == "command_palette":
            return isinstance(self.screen, Page)
        return self.workspace.is_admin or (action, parameters) != ("go", ("Tenants",))

    @property
    def _pages(self) -> list[Page]:
        return [screen for screen in self.screen_stack if isinstance(screen, Page)]

    async def action_go(self, section: str, subset: str | None = None) -> None:
        # Not awaited: a click runs this inside the very page that is being closed.
        while len(self._pages) > 1:
            self.pop_screen()
        workspace = self.workspace
        if section == "Tenants":
            await self.push_screen(Page(workspace, section, Tenants(workspace), Nodes(workspace)))
        elif section in _LISTS:
            await self.push_screen(Page(workspace, section, _LISTS[section](workspace, subset)))
        elif subset:
            self.screen.query_one(Overview).narrow(subset, "")

    def action_go_back(self) -> None:
        self.pop_screen()

    def action_help(self) -> None:
        self.push_screen(Help(self._pages[-1]))

    async def on_tenants_chosen(self, chosen: Tenants.Chosen) -> None:
        client = self.workspace.client.in_tenant(chosen.tenant.id)
        while self._pages:
            self.pop_screen()
        await self._enter(replace(self.workspace, client=client, tenant_name=chosen.tenant.name))

    async def _enter(self, workspace: Workspace) -> None:
        self.workspace = workspace
        await self.push_screen(Page(workspace, "Overview", Overview(workspace), above=Attention(workspace)))
        self.run_worker(workspace.feed.follow(), group="feed", exclusive=True)
        if not workspace.is_admin:
            workspace.feed.listeners.add(self._hear)

    def _hear(self, event: object) -> None:
        if event is None and self.workspace.feed.is_live and not self.workspace.is_admin:
            self.run_worker(self._identify())

    async def _identify(self) -> None:
        """Only the admin key may list tenants, and that is how the console knows it."""
        workspace = self.workspace
        try:
            tenants = await every(workspace.client.tenants, PageQuery())
        except ClientError:
            return
        named = workspace.client.tenant or "default"
        workspace.tenant_name = next((tenant.name for tenant in tenants if tenant.id == named), named)
        for page in self._pages:
            page.draw_header()
