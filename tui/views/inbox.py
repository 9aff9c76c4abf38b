"""Replies from every channel: read, label and answer them."""

from functools import partial
from typing import ClassVar, get_args

from rich.console import Group, RenderableType
from rich.rule import Rule
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import BindingType

from daemon.model.common import Page, shaped
from daemon.model.events import Event
from daemon.model.inbox import Answer, Label, Reply, ReplyQuery
from tui.text import ACCENT, FAINT, MUTED, dotted, facts, line, prose, stacked, state, words
from tui.views.person import person_page
from tui.views.story import SideStory
from tui.widgets.dialogs import Choose, Confirm, Dialog, Letter, Outcome
from tui.widgets.keys import key
from tui.widgets.listing import Listing
from tui.widgets.pane import changes
from tui.widgets.table import Column

_LABELS: tuple[Label, ...] = get_args(Label)
_FILTERS: dict[str, dict[str, object]] = {
    "all": {},
    "unread": {"is_read": False},
    **{words(label): {"label": label} for label in _LABELS},
}


def _sender(reply: Reply) -> str:
    return reply.from_address or "(erased)"


class Inbox(Listing[Reply]):
    TITLE = "Inbox"
    ABOUT = "Replies from every channel, newest first. A dot marks the unread, an arrow the answered."
    EMPTY = ("No replies yet.", "When someone answers, their sequence stops and their words appear here.")
    SUBSETS = tuple(_FILTERS)
    COLUMNS = (
        Column("From", 22, grow=2),
        Column("Label", 14),
        Column("Says", 22, grow=6),
        Column("Sequence", 16, grow=1, wide=True),
        Column("Channel", 8, wide=True),
        Column("When", 11, justify="right"),
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        key("enter", "open", "Read", "Read the whole message, quotes included"),
        key("a", "answer", "Answer", "Write back in the same thread"),
        key("l", "label", "Label", "Say what kind of reply it is"),
        key("u", "toggle_read", "Unread", "Mark it as unread, or as read"),
        key("o", "person", "Person", "See all that happened to this person"),
    ]

    def concerns(self, event: Event) -> bool:
        return event.type in ("step.replied", "enrollment.replied", "enrollment.unsubscribed")

    def beside_detail(self) -> ComposeResult:
        yield SideStory(self.workspace, lambda: self.selected.enrollment_id if self.selected else None)

    async def fetch(self, page: int, size: int) -> Page[Reply]:
        return await self.client.inbox(
            shaped({"page": page, "size": size} | _FILTERS[self.subset], ReplyQuery)
        )

    async def enrich(self, items: list[Reply]) -> None:
        await self.learn_names(sequences=(item.sequence_id for item in items))

    def cells(self, item: Reply) -> list[Text]:
        mark = ("● ", ACCENT) if not item.is_read else ("↩ ", MUTED) if item.answered_at else "  "
        return [
            Text.assemble(mark, line(_sender(item), "" if item.is_read else "bold")),
            state(item.label),
            line(item.text, MUTED if item.is_read else ""),
            line(self.workspace.names.of(item.sequence_id), MUTED),
            Text(item.channel, MUTED),
            Text(self.workspace.ago(item.created_at), MUTED),
        ]

    def searched_text(self, item: Reply) -> str:
        return f"{super().searched_text(item)} {item.subject or ''} {item.text or ''}"

    def detail(self, item: Reply) -> RenderableType:
        about = dotted(self.workspace.names.of(item.sequence_id), self.workspace.when(item.created_at))
        return stacked(prose(item.text or item.full_text), line(about.plain, MUTED))

    def detail_title(self, item: Reply) -> str:
        return dotted(_sender(item), item.subject).plain

    def offers(self, action: str) -> bool:
        if action in ("answer", "label", "toggle_read", "person"):
            return self.selected is not None
        return super().offers(action)

    def action_open(self) -> None:
        reply = self.chosen()
        head = facts(
            [
                ("Subject", reply.subject),
                ("Received", self.workspace.when(reply.created_at)),
                ("Answered", self.workspace.when(reply.answered_at)),
                ("Sequence", self.workspace.names.of(reply.sequence_id)),
            ]
        )
        self.ask(Dialog(_sender(reply), Group(head, Rule(style=FAINT), prose(reply.full_text or reply.text))))
        if not reply.is_read and not self.workspace.read_only:
            self.perform(partial(self._mark, reply, is_read=True))

    def action_person(self) -> None:
        reply = self.chosen()
        self.app.push_screen(person_page(self.workspace, reply.enrollment_id, _sender(reply)))

    async def _mark(self, reply: Reply, **marks: object) -> None:
        await self.client.mark_reply(reply.id, marks)

    @changes
    def action_toggle_read(self) -> None:
        reply = self.chosen()
        self.perform(partial(self._mark, reply, is_read=not reply.is_read))

    @changes
    def action_label(self) -> None:
        reply = self.chosen()

        async def label(chosen: Label) -> Outcome:
            mark = partial(self._mark, reply, label=chosen, is_read=True)
            if chosen == "unsubscribe":
                risk = "They are suppressed, and every sequence that they are in ends for them."
                return Confirm(f"Unsubscribe {_sender(reply)}?", risk, "Unsubscribe", mark)
            await mark()
            return None

        choices = {words(each).capitalize(): each for each in _LABELS}
        self.ask(Choose(f"Label the reply of {_sender(reply)}", "", choices, label))

    @changes
    def action_answer(self) -> None:
        reply = self.chosen()

        async def answer(text: str) -> str:
            await self.client.answer_reply(reply.id, Answer(body_text=text))
            return f"Answered {_sender(reply)}."

        self.ask(Letter(f"Answer {_sender(reply)}", prose(reply.text, MUTED), answer))
