"""One sequence's page: its standing on top, and a tab for each way of looking at it."""

from rich.console import Group
from rich.text import Text
from textual.app import ComposeResult

from daemon.model.events import Event
from daemon.model.sequences import Sequence
from tui.text import BAD, MUTED, line
from tui.views.figures import Days, Funnel, Outlook, Variants
from tui.views.people import People
from tui.views.preview import PreviewTab
from tui.views.standing import next_in_brief, progress_bar, progress_legend, status_of
from tui.widgets.page import Page
from tui.widgets.pane import Pane
from tui.widgets.steady import Steady
from tui.workspace import Workspace


class Summary(Pane):
    def __init__(self, workspace: Workspace, sequence: Sequence) -> None:
        super().__init__(workspace)
        self.add_class("strip")
        self.sequence = sequence

    def compose(self) -> ComposeResult:
        yield Steady("\n")

    def concerns(self, event: Event) -> bool:
        return event.data.sequence_id in (None, self.sequence.id)

    async def load(self) -> None:
        self.sequence = await self.client.sequence(self.sequence.id)

    def draw(self) -> None:
        sequence = self.sequence
        progress = progress_bar(sequence.progress, self.content_size.width // 7)
        rows = (
            (status_of(sequence), progress, progress_legend(sequence.progress)),
            (
                next_in_brief(self.workspace, sequence),
                line(sequence.waiting.message if sequence.waiting else "", MUTED),
            ),
        )
        lines = (Text("  ", no_wrap=True, overflow="ellipsis").join(filter(None, row)) for row in rows)
        self.query_one(Steady).show(Group(*lines))

    def draw_refusal(self, message: str) -> None:
        self.query_one(Steady).show(line(message, BAD))


def sequence_page(workspace: Workspace, sequence: Sequence) -> Page:
    return Page(
        workspace,
        sequence.name,
        Funnel(workspace, sequence),
        People(workspace, sequence_id=sequence.id),
        Days(workspace, sequence),
        Variants(workspace, sequence),
        Outlook(workspace, sequence),
        PreviewTab(workspace, sequence),
        above=Summary(workspace, sequence),
    )
