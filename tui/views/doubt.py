"""Messages that may or may not have arrived, and those that failed."""

from typing import ClassVar

from rich.console import RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import BindingType

from daemon.model.common import Page
from daemon.model.events import Event
from daemon.model.messages import Message, MessageQuery, Resolve
from tui.text import BAD, MUTED, dotted, facts, line, prose, words
from tui.views.person import person_page
from tui.views.story import SideStory
from tui.widgets.dialogs import Confirm
from tui.widgets.keys import key
from tui.widgets.listing import Listing
from tui.widgets.pane import changes
from tui.widgets.table import Column


def _recipient(message: Message) -> str:
    return message.to or "(erased)"


class Doubt(Listing[Message]):
    TITLE = "Messages"
    ABOUT = (
        "A message is in doubt when the server never said whether it took it. It is sent again only if you "
        "say so. Look for its Message-ID in the provider's log. Failed ones are settled here too."
    )
    EMPTY = (
        "No message is in doubt.",
        "One whose fate is unknown would wait here for your decision.\nf shows failed ones.",
    )
    SUBSETS = ("in doubt", "failed")
    COLUMNS = (
        Column("To", 24, grow=3),
        Column("Step", 4, justify="right"),
        Column("Sequence", 14, grow=2),
        Column("Sender", 20, grow=2, wide=True),
        Column("What happened", 40, grow=5, wide=True),
        Column("When", 11, justify="right"),
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        key("m", "mark_sent", "Mark sent", "It did arrive: go on to the next step"),
        key("r", "resend", "Resend", "Send it again, at the risk of a second copy"),
        key("x", "skip", "Skip", "Go on without this step"),
        key("enter", "open", "Timeline", "See all that happened to this person"),
    ]

    def concerns(self, event: Event) -> bool:
        listed = event.data.message_id in self.items
        return listed or event.type in ("step.in_doubt", "step.failed")

    def beside_detail(self) -> ComposeResult:
        yield SideStory(self.workspace, lambda: self.selected.enrollment_id if self.selected else None)

    async def fetch(self, page: int, size: int) -> Page[Message]:
        query = MessageQuery(page=page, size=size, unresolved=True)
        query.status = "failed" if self.subset == "failed" else "in_doubt"
        return await self.client.messages(query)

    async def enrich(self, items: list[Message]) -> None:
        await self.learn_names(
            sequences=(item.sequence_id for item in items), accounts=(item.send_account_id for item in items)
        )

    def cells(self, item: Message) -> list[Text]:
        return [
            line(_recipient(item)),
            Text(str(item.step_position)),
            line(self.workspace.names.of(item.sequence_id), MUTED),
            line(self.workspace.names.of(item.send_account_id), MUTED),
            line(item.provider_response),
            Text(self.workspace.ago(item.created_at), MUTED),
        ]

    def detail(self, item: Message) -> RenderableType:
        return facts(
            [
                ("Happened", prose(item.provider_response, BAD)),
                (
                    "Sent",
                    dotted(
                        self.workspace.when(item.created_at), self.workspace.names.of(item.send_account_id)
                    ),
                ),
                ("Subject", item.subject or item.body),
                ("Message-ID", item.header_id or item.provider_id),
                ("By policy", words(item.resolution or "")),
            ]
        )

    def detail_title(self, item: Message) -> str:
        return _recipient(item)

    def offers(self, action: str) -> bool:
        return (
            self.selected is not None if action in ("mark_sent", "resend", "skip") else super().offers(action)
        )

    def action_open(self) -> None:
        message = self.chosen()
        self.app.push_screen(person_page(self.workspace, message.enrollment_id, _recipient(message)))

    @changes
    def action_mark_sent(self) -> None:
        self._resolve(Resolve(action="mark_sent"), "Mark sent", "It counts as sent, and is never sent again.")

    @changes
    def action_resend(self) -> None:
        self._resolve(Resolve(action="resend"), "Resend", "If the first copy did arrive, they get it twice.")

    @changes
    def action_skip(self) -> None:
        self._resolve(Resolve(action="skip"), "Skip", "It does not count as sent, and is never sent again.")

    def _resolve(self, resolution: Resolve, verb: str, risk: str) -> None:
        message = self.chosen()

        async def resolve() -> str:
            await self.client.resolve(message.id, resolution)
            return f"Settled the message to {_recipient(message)}."

        self.ask(
            Confirm(f"{verb}: step {message.step_position} to {_recipient(message)}?", risk, verb, resolve)
        )
