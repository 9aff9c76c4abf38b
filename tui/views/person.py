"""One enrollment: what can be done to it, and its timeline and score."""

import asyncio
from functools import partial
from typing import ClassVar

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text
from textual.binding import BindingType

from daemon.model.enrollments import OPEN, Enrollment, ScoreHistory, Stop
from daemon.model.events import Event
from daemon.model.previews import PreviewQuestion
from tui.charts import bar
from tui.names import address_of
from tui.text import ACCENT, MUTED, colour_of, dotted, facts, people, stacked, state, words
from tui.views.standing import next_in_full, variants_of
from tui.views.story import Story, read_story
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


def _score(score: int, temperature: str, width: int) -> Text:
    return bar([(score, colour_of(temperature))], 100, width).append(f" {score:>3}", colour_of(temperature))


def score_of(enrollment: Enrollment, width: int) -> Text:
    return _score(enrollment.score, enrollment.temperature, width)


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
    _story: Story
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
        enrollment, story, scores = await asyncio.gather(
            client.enrollment(id), read_story(client, id), client.score_history(id)
        )
        await self.learn_names(sequences=[enrollment.sequence_id], accounts=[enrollment.send_account_id])
        self._enrollment, self._story, self._scores = enrollment, story, scores

    def content(self) -> RenderableType:
        scores = Table.grid(padding=(0, 2))
        for point in self._scores.history:
            moment = Text(self.workspace.stamp(point.created_at), MUTED)
            scores.add_row(moment, Text(point.event_type), _score(point.score, point.temperature, 20))
        return stacked(
            person_facts(self.workspace, self._subject()),
            Group(Text("Timeline", f"bold {ACCENT}"), self._story.told(self.workspace)),
            Group(Text("Score", f"bold {ACCENT}"), scores) if scores.rows else "",
        )


def person_page(workspace: Workspace, enrollment_id: str, name: str | None = None) -> Page:
    return Page(workspace, name or workspace.names.of(enrollment_id), Timeline(workspace, enrollment_id))
