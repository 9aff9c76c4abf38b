"""Steps that wait for a person to carry them out."""

from collections.abc import Awaitable, Callable
from typing import ClassVar

from rich.console import RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import BindingType

from daemon.model.common import Page, shaped
from daemon.model.events import Event
from daemon.model.tasks import Task, TaskQuery
from tui.text import MUTED, dotted, facts, line, words
from tui.views.person import person_page
from tui.views.story import SideStory
from tui.widgets.dialogs import Form
from tui.widgets.keys import key
from tui.widgets.listing import Listing
from tui.widgets.pane import changes
from tui.widgets.table import Column


def _who(task: Task) -> str:
    return task.contact_name or task.contact_email or task.contact_phone or "(erased)"


class Tasks(Listing[Task]):
    TITLE = "Tasks"
    ABOUT = "Calls, LinkedIn steps and other work, oldest first. Each holds its person until done or skipped."
    EMPTY = ("No task is waiting.", "Call, LinkedIn and manual steps appear here when they fall due.")
    SUBSETS = ("open", "completed", "skipped")
    COLUMNS = (
        Column("Who", 18, grow=2),
        Column("Task", 16),
        Column("Instructions", 24, grow=5),
        Column("Sequence", 18, grow=2, wide=True),
        Column("Since", 11, justify="right"),
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        key("d", "complete", "Done", "Mark it done, so the person goes on to their next step"),
        key("x", "skip", "Skip", "Go on to their next step without it"),
        key("enter", "open", "Timeline", "See all that happened to this person"),
    ]

    def concerns(self, event: Event) -> bool:
        return event.type.startswith("task.")

    def beside_detail(self) -> ComposeResult:
        yield SideStory(self.workspace, lambda: self.selected.enrollment_id if self.selected else None)

    async def fetch(self, page: int, size: int) -> Page[Task]:
        order = "asc" if self.subset == "open" else "desc"
        query = {"page": page, "size": size, "status": self.subset, "sort_order": order}
        return await self.client.tasks(shaped(query, TaskQuery))

    async def enrich(self, items: list[Task]) -> None:
        await self.learn_names(sequences=(item.sequence_id for item in items))

    def cells(self, item: Task) -> list[Text]:
        return [
            line(_who(item)),
            Text(words(item.step_type)),
            line(item.instructions or item.message),
            line(self.workspace.names.of(item.sequence_id), MUTED),
            Text(self.workspace.ago(item.created_at), MUTED),
        ]

    def searched_text(self, item: Task) -> str:
        return f"{super().searched_text(item)} {item.contact_email or ''} {item.contact_phone or ''}"

    def detail(self, item: Task) -> RenderableType:
        return facts(
            [
                ("To do", item.instructions),
                ("Message", item.message),
                ("Reach", dotted(item.contact_phone, item.contact_email, item.linkedin_url)),
                ("Sequence", self.workspace.names.of(item.sequence_id)),
                ("Closed", self.workspace.when(item.closed_at)),
                ("Note", item.note),
            ]
        )

    def detail_title(self, item: Task) -> str:
        return _who(item)

    def offers(self, action: str) -> bool:
        if action in ("complete", "skip"):
            return self.selected is not None and self.selected.status == "open"
        return super().offers(action)

    def action_open(self) -> None:
        task = self.chosen()
        self.app.push_screen(person_page(self.workspace, task.enrollment_id, _who(task)))

    @changes
    def action_complete(self) -> None:
        self._close("Complete", self.client.complete_task)

    @changes
    def action_skip(self) -> None:
        self._close("Skip", self.client.skip_task)

    def _close(self, verb: str, call: Callable[[str, str | None], Awaitable[Task]]) -> None:
        task = self.chosen()

        async def close(note: str) -> str:
            return f"The task for {_who(task)} is {(await call(task.id, note)).status}."

        risk = "They go on to their next step. A task cannot be reopened."
        self.ask(Form(f"{verb} the task for {_who(task)}?", risk, {"Note, if any": ""}, verb, close))
