"""The tail of the event stream."""

from itertools import islice
from typing import ClassVar

from rich.console import Group, RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import BindingType

from daemon.model.common import Page
from daemon.model.events import Event
from tui.text import MUTED, facts, line
from tui.views.person import person_page
from tui.views.story import SideStory, happening
from tui.widgets.keys import key
from tui.widgets.listing import Listing, slice_of
from tui.widgets.pane import Pane
from tui.widgets.steady import Steady
from tui.widgets.table import Column
from tui.workspace import Workspace

_FAMILIES = {
    "all": ("",),
    "trouble": ("step.bounced", "step.failed", "step.in_doubt", "account.unavailable", "enrollment.refused"),
    "steps": ("step.",),
    "people": ("enrollment.",),
    "sequences": ("sequence.",),
    "tasks": ("task.",),
    "mailboxes": ("account.",),
}


def _who(workspace: Workspace, event: Event) -> Text:
    data = event.data
    return line(workspace.names.of(data.enrollment_id or data.send_account_id))


def _time(workspace: Workspace, event: Event) -> Text:
    moment = workspace.local(event.timestamp)
    is_today = moment.date() == workspace.local(workspace.clock.now()).date()
    return Text(f"{moment:%H:%M:%S}" if is_today else f"{moment:%d %b}  ", MUTED)


async def _learn_names(pane: Pane, events: list[Event]) -> None:
    await pane.learn_names(
        sequences=(event.data.sequence_id for event in events),
        enrollments=(event.data.enrollment_id for event in events),
        accounts=(event.data.send_account_id for event in events),
    )


class Events(Listing[Event]):
    TITLE = "Events"
    ABOUT = "The last thousand events, newest first. The list holds still while the cursor is below its top."
    EMPTY = (
        "Nothing has happened yet.",
        "Launch a sequence, and each send, reply and bounce shows here at once.",
    )
    SUBSETS = tuple(_FAMILIES)
    COLUMNS = (
        Column("Time", 8),
        Column("Event", 19, grow=1),
        Column("Who", 23, grow=3),
        Column("Sequence", 18, grow=2),
        Column("Reason", 20, grow=3, wide=True),
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        key("enter", "open", "Timeline", "See all that happened to this person")
    ]
    _held: tuple[Event, ...] = ()

    async def load(self) -> None:
        if self.is_at_top:
            self._held = tuple(reversed(self.workspace.feed.recent))
        if self.search:
            await _learn_names(self, list(self._held))
        await super().load()

    def beside_detail(self) -> ComposeResult:
        yield SideStory(self.workspace, lambda: self.selected.data.enrollment_id if self.selected else None)

    async def fetch(self, page: int, size: int) -> Page[Event]:
        return slice_of(
            [event for event in self._held if event.type.startswith(_FAMILIES[self.subset])], page, size
        )

    async def enrich(self, items: list[Event]) -> None:
        await _learn_names(self, items)

    def draw(self) -> None:
        follows = self.is_at_top
        super().draw()
        if follows:
            self.table.move_cursor(row=0)

    def on_data_table_row_highlighted(self) -> None:
        recent = self.workspace.feed.recent
        self.is_stale |= self.is_at_top and bool(recent) and (recent[-1],) != self._held[:1]

    def cells(self, item: Event) -> list[Text]:
        sequence = line(self.workspace.names.of(item.data.sequence_id), MUTED)
        return [
            _time(self.workspace, item),
            happening(item),
            _who(self.workspace, item),
            sequence,
            line(item.data.reason),
        ]

    def detail(self, item: Event) -> RenderableType:
        names, data = self.workspace.names, item.data
        return facts(
            [
                ("Reason", data.reason),
                ("When", self.workspace.when(item.timestamp)),
                ("Person", names.of(data.enrollment_id)),
                ("Sequence", names.of(data.sequence_id)),
                ("Sender", names.of(data.send_account_id)),
                ("Variant", data.variant),
                ("Message", data.message_id),
            ]
        )

    def detail_title(self, item: Event) -> str:
        return item.type

    def offers(self, action: str) -> bool:
        if action == "open":
            return bool(self.selected and self.selected.data.enrollment_id)
        return super().offers(action)

    def action_open(self) -> None:
        if self.selected and self.selected.data.enrollment_id:
            self.app.push_screen(person_page(self.workspace, self.selected.data.enrollment_id))


class Ticker(Pane):
    """The newest few, beside the overview of a wide terminal."""

    _newest: tuple[Event, ...] = ()

    def compose(self) -> ComposeResult:
        ticker = Steady(classes="frame ticker")
        ticker.border_title = "Latest"
        yield ticker

    async def load(self) -> None:
        newest = list(islice(reversed(self.workspace.feed.recent), max(1, self.size.height - 2)))
        await _learn_names(self, newest)
        self._newest = tuple(newest)

    def on_resize(self) -> None:
        self.is_stale = True

    def draw(self) -> None:
        rows = []
        for event in self._newest:
            what = happening(event)
            what.truncate(19, overflow="ellipsis", pad=True)
            sequence = line(self.workspace.names.of(event.data.sequence_id), MUTED)
            who = _who(self.workspace, event)
            who.truncate(max(10, (self.size.width - 33) * 2 // 3), overflow="ellipsis", pad=True)
            parts = (_time(self.workspace, event), what, who, sequence)
            rows.append(Text(" ", no_wrap=True, overflow="ellipsis").join(parts))
        self.query_one(Steady).show(Group(*rows) if rows else Text("Nothing has happened yet.", MUTED))
