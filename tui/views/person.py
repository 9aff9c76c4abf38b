"""One enrollment: what can be done to it, and its timeline and score."""

import asyncio
from functools import partial
from typing import ClassVar

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text
from textual.binding import BindingType

from daemon.model.enrollments import OPEN, Enrollment, ScoreHistory, Stop
from daemon.model.events import Event, EventQuery
from daemon.model.messages import Message, MessageQuery
from daemon.model.previews import PreviewQuestion
from tui.charts import bar
from tui.names import address_of
from tui.text import ACCENT, MUTED, colour_of, dotted, facts, line, people, state, words
from tui.views.standing import next_in_full, variants_of
from tui.widgets.dialogs import Choose, Confirm, Form, Mistake, Outcome
from tui.widgets.keys import key
from tui.widgets.page import Page
from tui.widgets.pane import Pane, Sheet, changes
from tui.workspace import Workspace

_OFFERED_WHEN = {"pause": ("active",), "resume": ("paused",), "stop": OPEN, "supply": OPEN}
_STOPS = {
    "Lost: this person": Stop(reason="lose"),
    "Won: this person": Stop(reason="win"),
    "Lost: everyone at their company": Stop(reason="lose", scope="company"),
    "Won: everyone at their company": Stop(reason="win", scope="company"),
}
_HISTORY = 200


def score_of(enrollment: Enrollment, width: int) -> Text:
    colour = colour_of(enrollment.temperature)
    return bar([(enrollment.score, colour)], 100, width).append(f" {enrollment.score:>3}", colour)


def person_facts(workspace: Workspace, enrollment: Enrollment) -> Table:
    standing = dotted(
        state(enrollment.status),
        words(enrollment.stop_reason or ""),
        f"step {enrollment.current_step}",
        workspace.names.of(enrollment.sequence_id),
    )
    return facts(
        [
            *next_in_full(workspace, enrollment),
            ("Status", standing),
            ("Person", dotted(enrollment.contact_name, enrollment.contact_email, enrollment.contact_phone)),
            ("Score", dotted(score_of(enrollment, 20), state(enrollment.temperature))),
            ("Sender", workspace.names.of(enrollment.send_account_id)),
            ("Variables", dotted(*(f"{name}: {value}" for name, value in enrollment.variables.items()))),
        ]
    )


class PersonControls(Pane):
    BINDINGS: ClassVar[list[BindingType]] = [
        key("p", "pause", "Pause person", "Send this person nothing until resumed"),
        key("r", "resume", "Resume person", "Go on with this person"),
        key("s", "stop", "Stop", "End it for this person or their company, as won or lost"),
        key("v", "supply", "Supply", "Type the values that this person's next step lacks"),
    ]

    def subject(self) -> Enrollment | None:
        """The enrollment that the keys act on."""
        raise NotImplementedError

    def _subject(self) -> Enrollment:
        enrollment = self.subject()
        assert enrollment is not None, "`offers` withholds these keys without an enrollment"
        return enrollment

    def offers(self, action: str) -> bool:
        if action not in _OFFERED_WHEN:
            return super().offers(action)
        enrollment = self.subject()
        if enrollment is None or enrollment.status not in _OFFERED_WHEN[action]:
            return False
        return action != "supply" or bool(
            enrollment.waiting and enrollment.waiting.reason == "missing_variable"
        )

    @changes
    def action_pause(self) -> None:
        enrollment = self._subject()

        async def pause() -> str:
            return f"Paused {address_of(await self.client.pause_enrollment(enrollment.id))}."

        self.perform(pause)

    @changes
    def action_resume(self) -> None:
        enrollment = self._subject()

        async def resume() -> str:
            return f"Resumed {address_of(await self.client.resume_enrollment(enrollment.id))}."

        self.perform(resume)

    @changes
    def action_stop(self) -> None:
        enrollment = self._subject()

        async def stop(how: Stop) -> str:
            stopped = await self.client.stop_enrollment(enrollment.id, how)
            return f"Stopped {people(stopped.contacts_affected)}."

        async def check(how: Stop) -> Outcome:
            who = address_of(enrollment) + (" and their colleagues" if how.scope == "company" else "")
            risk = "They get no more of this sequence. This cannot be undone."
            return Confirm(f"Stop {who}?", risk, "Stop", partial(stop, how))

        self.ask(Choose(f"Stop {address_of(enrollment)}", "", _STOPS, check))

    @changes
    def action_supply(self) -> None:
        enrollment = self._subject()

        async def supply(names: list[str], *values: str) -> str:
            given = {name: value for name, value in zip(names, values, strict=True) if value}
            if not given:
                raise Mistake("Type a value first.")
            await self.client.set_variables(enrollment.id, given)
            return f"Saved {', '.join(given)} for {address_of(enrollment)}."

        async def find_missing() -> Outcome:
            sequence = await self.client.sequence(enrollment.sequence_id)
            step = sequence.steps[enrollment.current_step - 1]
            missing: dict[str, str] = {}
            for variant in variants_of(step):
                question = PreviewQuestion(
                    step_position=step.position,
                    contact_id=enrollment.contact_id,
                    variables=enrollment.variables,
                    variant=variant,
                )
                missing |= dict.fromkeys(
                    (await self.client.preview(sequence.id, question)).tokens_missing, ""
                )
            why = enrollment.waiting.message if enrollment.waiting else ""
            if not missing:
                return why
            return Form(
                f"Values for {address_of(enrollment)}", why, missing, "Save", partial(supply, list(missing))
            )

        self.perform(find_missing)


class Timeline(PersonControls, Sheet):
    TITLE = "Timeline"
    ABOUT = "Where one person stands in one sequence, and everything that has happened to them, oldest first."
    _enrollment: Enrollment | None = None
    _events: list[Event]
    _messages: dict[str | None, Message]
    _scores: ScoreHistory

    def __init__(self, workspace: Workspace, enrollment_id: str) -> None:
        super().__init__(workspace)
        self._enrollment_id = enrollment_id

    def subject(self) -> Enrollment | None:
        return self._enrollment

    def concerns(self, event: Event) -> bool:
        return event.data.enrollment_id in (None, self._enrollment_id)

    async def load(self) -> None:
        id, client = self._enrollment_id, self.client
        enrollment, events, messages, scores = await asyncio.gather(
            client.enrollment(id),
            client.events(EventQuery(enrollment_id=id, size=_HISTORY, sort_order="desc")),
            client.messages(MessageQuery(enrollment_id=id, size=_HISTORY)),
            client.score_history(id),
        )
        await self.workspace.names.learn(
            sequences=[enrollment.sequence_id], accounts=[enrollment.send_account_id]
        )
        self._enrollment, self._events, self._scores = enrollment, events[::-1], scores
        self._messages = {message.id: message for message in messages.items}

    def content(self) -> RenderableType:
        timeline = Table.grid(padding=(0, 2))
        timeline.add_column(style=MUTED, no_wrap=True)
        timeline.add_column(no_wrap=True)
        timeline.add_column(overflow="fold")
        for event in self._events:
            moment = Text(f"{self.workspace.local(event.timestamp):%a %d %b %H:%M}")
            timeline.add_row(moment, happening(event), self._particulars(event))
        points = dotted(*(f"{point.event_type} {point.score}" for point in self._scores.history))
        return Group(
            person_facts(self.workspace, self._subject()),
            *((Text("\nTimeline", f"bold {ACCENT}"), timeline) if self._events else ()),
            *((Text("\nScore after each event", f"bold {ACCENT}"), points) if points else ()),
        )

    def _particulars(self, event: Event) -> Text:
        message = self._messages.get(event.data.message_id)
        step = Text(f"step {message.step_position}", MUTED) if message else None
        gist = (message.subject or message.body) if message and event.type == "step.sent" else None
        return dotted(step, gist, line(event.data.reason))


def happening(event: Event) -> Text:
    """An event's type in a word or two."""
    family, _, what = event.type.partition(".")
    if event.data.scanner:
        return Text(f"{what} (scanner)", MUTED)
    if event.type == "enrollment.created":
        return Text("enrolled")
    if event.type == "enrollment.goal_completed":
        return Text("reached the goal", colour_of(what))
    if event.type in ("enrollment.replied", "enrollment.bounced", "enrollment.failed", "enrollment.skipped"):
        return Text(f"ended: {what}", MUTED)  # The step's own event has just said it in colour.
    lead = {"step": "", "enrollment": ""}.get(family, f"{family} ")
    return Text(lead + words(what), colour_of(what))


def person_page(workspace: Workspace, enrollment_id: str, name: str | None = None) -> Page:
    return Page(workspace, name or workspace.names.of(enrollment_id), Timeline(workspace, enrollment_id))
