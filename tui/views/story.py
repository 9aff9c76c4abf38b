"""All that has happened to one enrollment, and the lists that show it beside their chosen row."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text
from textual.app import ComposeResult

from api.client import Client
from daemon.model.events import Event, EventQuery
from daemon.model.inbox import Reply, ReplyQuery
from daemon.model.messages import Message, MessageQuery
from tui.text import MUTED, colour_of, dotted, line, words
from tui.widgets.pane import Scroller, Sheet
from tui.widgets.steady import Steady
from tui.workspace import Workspace

_NEWEST = 200
_ECHOES = ("enrollment.replied", "enrollment.bounced", "enrollment.failed", "enrollment.skipped")


def happening(event: Event) -> Text:
    """An event's type in a word or two."""
    family, _, what = event.type.partition(".")
    if event.data.scanner:
        return Text(f"{what} (scanner)", MUTED)
    if event.type == "enrollment.created":
        return Text("enrolled")
    if event.type == "enrollment.goal_completed":
        return Text("reached the goal", colour_of(what))
    if event.type in _ECHOES:  # The step's own event has just said it in colour.
        return Text(f"ended: {what}", MUTED)
    return Text(words(what if family in ("step", "enrollment") else f"{family} {what}"), colour_of(what))


@dataclass(frozen=True)
class Story:
    events: list[Event]
    messages: dict[str | None, Message]
    replies: dict[str | None, Reply]
    """The first to each message."""

    def told(self, workspace: Workspace) -> RenderableType:
        timeline = Table.grid(padding=(0, 2))
        timeline.add_column(style=MUTED, no_wrap=True)
        timeline.add_column(no_wrap=True)
        timeline.add_column(overflow="fold")
        for event in self.events:
            timeline.add_row(
                Text(workspace.stamp(event.timestamp)), happening(event), self._particulars(event)
            )
        return timeline if self.events else Text("Its events are older than the daemon keeps them.", MUTED)

    def _particulars(self, event: Event) -> Text:
        message, reply = self.messages.get(event.data.message_id), self.replies.get(event.data.message_id)
        gist = words(event.data.reason or "")
        if message and event.type == "step.sent":
            gist = message.subject or message.body or gist
        elif reply and reply.text and event.type == "step.replied":
            gist = f"“{reply.text}”"
        return dotted(Text(f"step {message.step_position}", MUTED) if message else None, line(gist))


async def read_story(client: Client, enrollment_id: str) -> Story:
    events, messages, replies = await asyncio.gather(
        client.events(EventQuery(enrollment_id=enrollment_id, size=_NEWEST, sort_order="desc")),
        client.messages(MessageQuery(enrollment_id=enrollment_id, size=_NEWEST)),
        client.inbox(ReplyQuery(enrollment_id=enrollment_id)),
    )
    return Story(
        events[::-1],
        {message.id: message for message in messages.items},
        {reply.message_id: reply for reply in replies.items},
    )


class SideStory(Sheet):
    """On a wide terminal, the timeline of whoever the cursor is on."""

    def __init__(self, workspace: Workspace, whose: Callable[[], str | None]) -> None:
        super().__init__(workspace)
        self._whose = whose
        self._shown: tuple[str, Story] | None = None

    def compose(self) -> ComposeResult:
        with Scroller(classes="frame", can_focus=False) as frame:
            frame.border_title = "Timeline"
            yield Steady()

    def concerns(self, event: Event) -> bool:
        return event.data.enrollment_id == self._whose()

    def follow_cursor(self) -> None:
        if self.is_showing and self._whose() != (self._shown and self._shown[0]):
            self.draw()
            self.reload_soon()

    async def load(self) -> None:
        id = self._whose()
        self._shown = (id, await read_story(self.client, id)) if id else None

    def content(self) -> RenderableType:
        is_current = self._shown is not None and self._shown[0] == self._whose()
        return self._shown[1].told(self.workspace) if self._shown and is_current else ""
