"""A step as one of the sequence's people would get it."""

from typing import ClassVar

from rich.console import Group, RenderableType
from rich.rule import Rule
from rich.text import Text
from textual.binding import BindingType

from daemon.model.enrollments import Enrollment, EnrollmentQuery
from daemon.model.events import Event
from daemon.model.previews import Preview, PreviewQuestion
from daemon.model.steps import Step
from tui.names import address_of
from tui.text import BAD, FAINT, MUTED, advice, dotted, facts, line, prose
from tui.views.figures import SequenceTab
from tui.views.standing import step_in_brief, variants_of
from tui.widgets.keys import key


class PreviewTab(SequenceTab):
    TITLE = "Preview"
    ABOUT = "Each step and variant, filled in for one of the people enrolled. Nothing is sent."
    BINDINGS: ClassVar[list[BindingType]] = [
        key("n", "next_step", "Next step", "Show the next step or variant"),
        key("o", "other_person", "Other person", "Fill it in for the next person"),
    ]
    QUIET_TICKS = 60
    _turn = 0
    _person_number = 0
    _people = 0
    _shown: tuple[Step, str | None, Enrollment | None, Preview] | None = None

    def concerns(self, event: Event) -> bool:
        return event.type.startswith("sequence.") and super().concerns(event)

    def _choices(self) -> list[tuple[Step, str | None]]:
        return [
            (step, label)
            for step in self.sequence.steps
            if step.step_type != "delay"
            for label in variants_of(step)
        ]

    async def load(self) -> None:
        await super().load()
        choices = self._choices()
        if not choices:
            self._shown = None
            return
        step, variant = choices[self._turn % len(choices)]
        query = EnrollmentQuery(
            sequence_id=self.sequence.id, page=self._person_number + 1, size=1, sort_order="asc"
        )
        found = await self.client.enrollments(query)
        self._people, person = found.total_count, next(iter(found.items), None)
        question = PreviewQuestion(step_position=step.position, variant=variant)
        if person:
            question.contact_id, question.variables = person.contact_id, person.variables
        self._shown = step, variant, person, await self.client.preview(self.sequence.id, question)

    def content(self) -> RenderableType:
        if self._shown is None:
            return advice(
                "No step has anything to show.", "Add one to its YAML file and run `paceline apply FILE`."
            )
        step, variant, person, preview = self._shown
        head = facts(
            [
                ("Step", dotted(step_in_brief(step), f"variant {variant}" if variant else None)),
                ("To", address_of(person) if person else Text("Nobody is enrolled yet", MUTED)),
                ("Subject", line(preview.subject, "bold")),
                ("Missing", line(", ".join(preview.tokens_missing), BAD)),
            ]
        )
        return Group(head, Rule(style=FAINT), prose(preview.text or preview.html))

    def offers(self, action: str) -> bool:
        if action == "next_step":
            return len(self._choices()) > 1
        return self._people > 1 if action == "other_person" else super().offers(action)

    def action_next_step(self) -> None:
        self._turn += 1
        self.reload()

    def action_other_person(self) -> None:
        self._person_number = (self._person_number + 1) % self._people
        self.reload()
