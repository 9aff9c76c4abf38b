"""People, and the lists and stages that group them."""

from datetime import datetime
from typing import Annotated

from msgspec import Meta

from daemon.model.audiences import Filter
from daemon.model.common import Id, Input, Line, Moment, Name, Stored, Values, View


class ContactFields(Input, kw_only=True):
    email: Line | None = None
    phone: Line | None = None
    first_name: Line | None = None
    last_name: Line | None = None
    name: Line | None = None
    company: Line | None = None
    domain: Line | None = None
    timezone: Line | None = None
    country: Line | None = None
    linkedin_url: Line | None = None
    status: Line | None = None
    stage_id: Id | None = None
    source: Line | None = None
    score: Annotated[int, Meta(ge=0, le=100)] | None = None
    attributes: Values = {}
    sessions: list[Values] = []
    last_contacted_at: Moment | None = None
    last_handoff_at: Moment | None = None


class Contact(ContactFields, kw_only=True, forbid_unknown_fields=False):
    id: str
    created_at: datetime
    updated_at: datetime


class Problem(View, kw_only=True):
    row: int
    reason: str


class Imported(View, kw_only=True):
    created: int
    updated: int
    skipped: int
    columns: dict[str, str]
    problems: list[Problem]


class ListFields(Input, kw_only=True):
    name: Name
    description: Line | None = None
    filter: Filter | None = None


class ContactList(Stored, kw_only=True):
    name: str
    description: str | None
    filter: Filter | None
