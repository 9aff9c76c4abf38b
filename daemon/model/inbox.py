"""Replies, from every channel."""

from datetime import datetime
from typing import Literal

from daemon.model.common import Id, Input, PageQuery, Stored, Template

Label = Literal["interested", "not_interested", "unsubscribe", "referral", "neutral"]


class Reply(Stored, kw_only=True):
    sequence_id: str
    enrollment_id: str
    contact_id: str | None
    message_id: str | None
    send_account_id: str | None
    channel: str
    from_address: str | None
    subject: str | None
    text: str | None
    """What the person wrote, without quotes."""
    full_text: str | None
    label: Label
    is_read: bool
    answered_at: datetime | None


class ReplyQuery(PageQuery, kw_only=True):
    sequence_id: Id | None = None
    enrollment_id: Id | None = None
    label: Label | None = None
    is_read: bool | None = None


class ReplyMarks(Input, kw_only=True):
    label: Label
    is_read: bool


class Answer(Input, kw_only=True):
    body_text: Template | None = None
    body_html: Template | None = None
