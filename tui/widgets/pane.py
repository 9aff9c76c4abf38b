"""The base of every view: it reads from the daemon, draws, and reads again when an event concerns it."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import ClassVar, TypeVar

from rich.console import RenderableType
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.message import Message
from textual.widget import Widget

from api.client import ApiError, ClientError
from daemon.model.events import Event
from tui.text import BAD, prose
from tui.widgets.dialogs import Dialog, Outcome, announce
from tui.widgets.steady import Steady
from tui.workspace import Workspace

Action = TypeVar("Action", bound=Callable[..., object])

_TICK_SECONDS = 1
_RESTING_SECONDS = 0.2
# What follows from an event, such as the next reason for waiting, may come just after it.
_ECHO_TICKS = 3


def changes(action: Action) -> Action:
    """Mark an action as one that `--read-only` takes away."""
    action.__dict__["changes"] = True
    return action


class Pane(Widget):
    TITLE: ClassVar[str] = ""
    ABOUT: ClassVar[str] = ""
    QUIET_TICKS: ClassVar[int] = 20
    """After how long it reads again without an event: edits and holds have none."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(classes="pane")
        self.workspace = workspace
        self.client = workspace.client
        self.is_loaded = False
        self.is_stale = True
        self._reads = 0
        self._ticks_left = 0

    async def load(self) -> None:
        """Read what `draw` needs."""

    def draw(self) -> None:
        """Show what was last read. It makes no call, and runs every second to keep times current."""

    def draw_refusal(self, message: str) -> None:
        """Show why the daemon would not answer `load`."""

    def settle(self) -> None:
        """A read has ended, well or not, and has been drawn."""

    def concerns(self, event: Event) -> bool:
        return True

    def offers(self, action: str) -> bool:
        """Whether the action applies just now."""
        return True

    def follow_cursor(self) -> None:
        """For a pane beside a list: the list's chosen row may have changed."""

    def take_focus(self) -> None:
        """Focus the part that takes keys, at once: the next key may already be waiting."""

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        is_change = getattr(getattr(self, f"action_{action}", None), "changes", False)
        return not (is_change and self.workspace.read_only) and self.offers(action)

    @property
    def is_open(self) -> bool:
        """False once its page has been left: its parts then go one by one, and nothing may be drawn."""
        return self.is_attached and self.app.is_running and self.screen in self.app.screen_stack

    @property
    def is_showing(self) -> bool:
        return self.is_open and self.screen.is_active and self.region.area > 0

    def on_mount(self) -> None:
        self.workspace.feed.listeners.add(self.hear)
        self.set_interval(_TICK_SECONDS, self._tick)

    def on_unmount(self) -> None:
        self.workspace.feed.listeners.discard(self.hear)

    def on_show(self) -> None:
        self.reload()

    def on_resize(self) -> None:
        if self.is_loaded and self.is_open:
            self.draw()

    def hear(self, event: Event | None) -> None:
        if event is None or self.concerns(event):
            self.is_stale = True

    def reload(self) -> None:
        if self.is_open:
            self.run_worker(self._reload, group="load", exclusive=True)  # type: ignore[arg-type]

    def reload_soon(self) -> None:
        """Once the operator's keys have come to rest."""

        async def rest_and_reload() -> None:
            await asyncio.sleep(_RESTING_SECONDS)
            await self._reload()

        self.run_worker(rest_and_reload, group="load", exclusive=True)  # type: ignore[arg-type]

    async def learn_names(self, **ids: Iterable[str | None]) -> None:
        """Look up some now, and come back for the rest."""
        if not await self.workspace.names.learn(**ids):
            self.is_stale = True

    def ask(self, dialog: Dialog) -> None:
        self.app.push_screen(dialog)

    def perform(self, work: Callable[[], Awaitable[Outcome]]) -> None:
        """Call the daemon without holding up the keys, and say what came of it."""
        app, asked_from = self.app, self.app.focused

        async def run() -> None:
            try:
                outcome = await work()
                # A question that pops up after the operator has moved on would take keys meant for elsewhere.
                if app.focused is asked_from or not isinstance(outcome, Dialog):
                    announce(app, outcome)
            except ClientError as error:
                app.notify(prose(str(error)).plain, severity="error", markup=False)
            for pane in app.screen.query(Pane):
                if pane.is_showing:
                    pane.reload()

        # The app's own worker, so that leaving the view does not abandon a change.
        app.run_worker(run())

    def _tick(self) -> None:
        if not self.is_showing:
            return
        self._ticks_left -= 1
        if (self.is_stale or self._ticks_left <= 0) and not self._reads:
            self.reload()
        elif self.is_loaded:
            self.draw()

    async def _reload(self) -> None:
        self._ticks_left = _ECHO_TICKS if self.is_stale else self.QUIET_TICKS
        self.is_stale = False
        self._reads += 1
        refusal = ""
        try:
            await self.load()
        except ClientError as error:
            # While the daemon is away the header says so, and what was last read stays on screen.
            if not self.is_loaded or (isinstance(error, ApiError) and error.status != 503):
                self.is_loaded, refusal = False, str(error)
        else:
            self.is_loaded = True
        finally:
            self._reads -= 1
        if self.is_open:
            if self.is_loaded:
                self.draw()
            else:
                self.draw_refusal(refusal)
            self.settle()
            self.refresh_bindings()


class Scroller(VerticalScroll, inherit_bindings=False):
    """Leaves the left and right arrows to the page's tabs."""

    MARGINS = 5  # Borders, padding and a scrollbar.
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up,k", "scroll_up", show=False),
        Binding("down,j", "scroll_down", show=False),
        Binding("pageup", "page_up", show=False),
        Binding("pagedown", "page_down", show=False),
        Binding("home,g", "scroll_home", show=False),
        Binding("end,G", "scroll_end", show=False),
    ]

    class Resized(Message):
        """What it holds may want to be laid out again."""

    def on_resize(self) -> None:
        self.post_message(self.Resized())


class Sheet(Pane):
    """A pane that is one scrolling page of text."""

    def content(self) -> RenderableType:
        raise NotImplementedError

    def compose(self) -> ComposeResult:
        with Scroller(classes="frame"):
            yield Steady("Loading…")

    @property
    def text_width(self) -> int:
        return self.size.width - Scroller.MARGINS

    def take_focus(self) -> None:
        self.screen.set_focus(self.query_one(Scroller))

    def draw(self) -> None:
        self.query_one(Steady).show(self.content())

    def draw_refusal(self, message: str) -> None:
        self.query_one(Steady).show(prose(message, BAD))
