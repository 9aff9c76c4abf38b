"""Steps that a person carries out."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta

from daemon.model.common import Id, Input, PageQuery, Stored
from daemon.model.steps import StepType

TaskStatus = Literal["open", "completed", "skipped"]


class Task(Stored, kw_only=True):
    sequence_id: str
    enrollment_id: str
    contact_id: str | None
    contact_email: str | None
    contact_phone: str | None
    contact_name: str | None
    linkedin_url: str | None
    step_id: str
    step_type: StepType
    status: TaskStatus
    instructions: str | None
    message: str | None
    note: str | None
    closed_at: datetime | None


class TaskQuery(PageQuery, kw_only=True):
    sequence_id: Id | None = None
    enrollment_id: Id | None = None
    status: TaskStatus | None = None
    step_type: StepType | None = None


class Closing(Input, kw_only=True):
    note: Annotated[str, Meta(max_length=10_000)] | None = None
