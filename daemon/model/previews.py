"""Looking at a step before anyone gets it."""

from typing import Literal

from daemon.model.common import Id, Input, Line, Positive, Template, Values, View

# How the id of a preview or a test message starts. Its unsubscribe link does nothing.
REHEARSAL = "test_"


class PreviewQuestion(Input, kw_only=True):
    step_position: Positive
    contact_id: Id | None = None
    variables: Values = {}
    variant: Line | None = None


class Preview(View, kw_only=True):
    subject: str | None
    html: str | None
    text: str | None
    tokens_used: list[str]
    tokens_missing: list[str]


class TrialSend(PreviewQuestion, kw_only=True):
    to: Line
    """An email address, or a phone number for a step that needs one."""


class TrialSent(Preview, kw_only=True):
    sent: bool = True
    to: str
    send_account_id: str
    provider_response: str


class HealthQuestion(Input, kw_only=True):
    subject: Template = ""
    body_html: Template | None = None
    body_text: Template | None = None


class Issue(View, kw_only=True):
    code: Literal["spam_phrase", "capitals", "punctuation", "links", "length"]
    field: str
    message: str
    penalty: int


class EmailHealth(View, kw_only=True):
    score: int
    """100, less the penalty of each issue, and at least 0."""
    issues: list[Issue]


class PublicUrl(View, kw_only=True):
    public_url: str | None
    probe_url: str | None
